import pytest
import torch


@pytest.fixture(autouse=True)
def _two_threads():
    """`make test` gives each process one thread, on which blocks would never be worked on side by side."""
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)
