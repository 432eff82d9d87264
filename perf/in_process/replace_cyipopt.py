"""A pytest plugin: cyipopt's names are psopt's."""

import cyipopt

from psopt.adapters import cyipopt as adapter

vars(cyipopt).update({name: getattr(adapter, name) for name in adapter.__all__})
