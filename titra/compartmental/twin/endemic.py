"""The endemic state."""


def endemic_state(inputs, policy): ...
