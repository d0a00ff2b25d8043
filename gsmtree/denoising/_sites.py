"""The estimate of a colour mosaic, from that of its four sites as channels."""

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.signals._mosaic import from_sites


class MosaicEstimate(Estimate):
    """The layer that puts the sites back in their places.

    Parameters
    ----------
    sites
        The estimate of the sites.
    shape
        The mosaic's rows and columns.
    """

    def __init__(self, sites: Estimate, shape: tuple[int, ...]) -> None:
        self._sites = sites
        self._shape = shape
        self.mean = from_sites(sites.mean, shape)
        self.reports = sites.reports

    def std(self) -> Channels:
        return from_sites(self._sites.std(), self._shape)

    def errors(self, generators: Generators) -> Draws:
        return from_sites(self._sites.errors(generators), self._shape)

    def premultiplier(self) -> Maps | None:
        maps = self._sites.premultiplier()
        return None if maps is None else from_sites(maps, self._shape)
