"""Running algorithms on devices: the driver, its compiled programs and its batches."""
