"""Speed and accuracy, measured beside QuantLib."""
