"""The networks, their losses and Adam. TensorFlow runs them in a process of its own."""
