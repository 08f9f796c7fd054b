"""What the label and the unit of a channel say that it holds, in every format alike."""
