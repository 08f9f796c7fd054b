"""The widgets and dialogs that both pages use."""
