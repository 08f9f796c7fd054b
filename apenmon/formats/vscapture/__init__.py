"""The folder that VSCapture writes, whether it is finished or still growing."""
