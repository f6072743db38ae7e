from logpp_filters.store.engine.pure import Bag as Bag
from logpp_filters.store.engine.pure import choose as choose
from logpp_filters.store.engine.pure import from_planes as from_planes
from logpp_filters.store.engine.pure import keyed as keyed
from logpp_filters.store.engine.pure import line_prints as line_prints
from logpp_filters.store.engine.pure import to_planes as to_planes
