"""Deep calls within with_room do not make the system map memory again and again."""

import resource

from jaxcrs.core.call_stack import with_room


def test_calls_that_go_deep_again_and_again_fault_in_no_new_pages():
    def deep(levels):
        return deep(levels - 1) + 1 if levels else 0

    def faults():
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        assert sum(deep(500) for _ in range(2000)) == 1_000_000
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    assert with_room(faults) < 1000  # without it, CPython 3.11 takes about ten for each descent
