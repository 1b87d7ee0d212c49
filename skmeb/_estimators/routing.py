"""Send the metadata of a call of `fit` to the splitter and the scorer."""

from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing

from skmeb._estimators.base import Estimator
from skmeb._estimators.validation import require_in_memory
from skmeb._types import Input


class Routed(NamedTuple):
    splitter: dict[str, Any]
    scorer: dict[str, Any] | None = None  # None unless the scorer makes requests of its own


NO_METADATA = Routed({})


class CrossValidated(Estimator):
    __metadata_request__fit = {"groups": UNUSED}  # They are the splitter's to ask for.

    cv: Any

    def _routed_scoring(self) -> Any:
        return getattr(self, "scoring", None)

    def _route(self, X: Input, sample_weight: Input, groups: Input, **params: Any) -> Routed:
        """Check the call, and sort its metadata into `splitter` and `scorer`."""
        name = type(self).__name__
        require_in_memory(X, name)
        if not get_config()["enable_metadata_routing"]:
            if params:
                raise TypeError(
                    f"{name}.fit got the unexpected arguments {sorted(params)}. To pass them to "
                    "cv or scoring, call sklearn.set_config(enable_metadata_routing=True)."
                )
            return Routed({"groups": groups})
        self._checked_parameters()
        params |= {"sample_weight": sample_weight, "groups": groups}
        routed = process_routing(self, "fit", **{k: v for k, v in params.items() if v is not None})
        # With no metadata, `routed` answers to any key, so `in` on it would never end.
        scorer = routed["scorer"]["score"] if callable(self._routed_scoring()) else None
        return Routed(routed["splitter"]["split"], scorer)

    def get_metadata_routing(self) -> MetadataRouter:
        """Metadata goes to ``cv``, and to ``scoring`` if that is a callable of a search.

        Returns
        -------
        MetadataRouter
        """
        router = MetadataRouter(owner=self).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        if callable(scoring := self._routed_scoring()):
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=scoring, method_mapping=mapping.add(caller="score", callee="score"))
        return router
