from ..registry import Method

METHODS: tuple[Method, ...] = ()
