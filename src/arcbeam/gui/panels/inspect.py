"""The Inspect tab: weights, the exact region, the data and a method's stages."""

import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Layer
from napari.utils.events import Event

from arcbeam.analysis.weights import weights_at
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_region, scan_kind
from arcbeam.gui.logic import inspect_images
from arcbeam.gui.logic.inspect_images import RESIDUAL
from arcbeam.gui.logic.live.lazy_image import Placement
from arcbeam.gui.logic.top_view import drawn_radius
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.inspect_layers import CAPTIONS, RAYS, REGION, Built, InspectLayers
from arcbeam.gui.viewer.mouse_tools import on_click
from arcbeam.gui.widgets.fields import button, checkbox_grid, column, number, row, set_quietly
from arcbeam.gui.widgets.plots import Plot
from arcbeam.gui.widgets.verdict_view import ResidualPlot
from arcbeam.methods.registry import TAPER
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import solve_here

#: Sheets keep clear of a source within so many of the grid's radii. A farther one is beyond them.
_AMONG_SHEETS = 4.5
#: A source within so many of the grid's radii fits in the view and leaves the slice legible.
_NEAR_SOURCE = 2.5
_OUTLINE_PIXELS = 700
_TIPS = {
    "ϖ": "The weight of this view at each pixel: clear for 0, blue for ½ and orange for 1.",
    "ϖ₁": "1 where this view lies on the arc of the chord from the scan's lowest angle.",
    "ϖ₂": "1 where this view lies on the arc of the chord from the scan's highest angle.",
    REGION: "The outline of the pixels that the measured views determine exactly.",
    RAYS: "The source's arc, and its position and fan in this view.",
    "projections": "The corrected line integrals.",
    "sinogram": "The detector row of this slice, in all views. Estimated views are orange.",
    "derivative": "The derivative along the orbit, for arc, noo and katsevich.",
    "filtered": "What is backprojected.",
    "backprojection": "The unfiltered backprojection, for bpf.",
    "point spread": "For bpf: the blur at the picked point, and the approximation that bpf undoes.",
    RESIDUAL: "What no volume explains of the data, as a sinogram. It takes a few seconds.",
    inspect_images.METAL: "What was taken for metal, in the slice and in the sinogram.",
}


class InspectPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.checkboxes = {name: CheckBox(text=name, tooltip=tip) for name, tip in _TIPS.items()}
        self._shown = InspectLayers(self.workspace)
        self.layers = self._shown.by_name
        self._wanted_fit, self._estimated = False, False
        self.point: tuple[float, float, float] | None = None
        self.view = Slider(
            label="view", min=0, max=0, tooltip="The same as the canvas's view slider."
        )
        self.view.changed.connect(self._go_to_view)
        self.where = [number(unit="mm", tooltip=f"The picked point's {axis}.") for axis in "yx"]
        for box in self.where:
            box.changed.connect(lambda _: self.pick(*(one.value for one in self.where)))
        self.plot = Plot(self.viewer, "λ, degrees", "weight")
        self.check = ResidualPlot(self.viewer, wrapped_label())
        checkboxes = self.checkboxes
        over = checkbox_grid(
            [checkboxes[name] for name in (*inspect_images.WEIGHTS, REGION, RAYS)], 3
        )
        beside = checkbox_grid([checkboxes[name] for name in inspect_images.SIDE_IMAGES], 2)
        self.add(
            wrapped_label("Over the slice"), over, wrapped_label("Beside it"), beside, self.check
        )
        self.add(
            column(self.view, row(*self.where, label="point: y, x")),
            wrapped_label("Click a pixel to see its two chords and its weights."),
            self.plot,
        )
        self.clear_button = button("Clear", "Remove these layers.", self.clear)
        self.pin(
            button(
                "Show ϖ",
                "The weights, the source and the exact region, over the slice.",
                self.show_weights,
            ),
            self.clear_button,
        )
        for tick in checkboxes.values():
            tick.changed.connect(self._on_tick)
        self.listen(active.reconstructed, self._on_reconstructed)
        self.listen(active.untiled, self._update)  # they did not follow edits while hidden
        self.listen(active.prepared, self._enable)
        self.listen(active.switching, self._on_switching)
        self.listen(self.workspace.removed, self._on_removed)
        self.listen(self.viewer.dims.events.point, self._follow_view)
        self.listen(self.viewer.events.theme, self.plot.redraw)
        self.listen(self.viewer.events.theme, self.check.plot.redraw)
        clicks, click = self.viewer.mouse_drag_callbacks, on_click(self._on_click)
        clicks.append(click)
        self.destroyed.connect(lambda *_: clicks.remove(click) if click in clicks else None)
        self.on_undock(self.clear)
        self._scan = active.layer
        self._enable()

    def _ticked(self) -> list[str]:
        return [name for name, box in self.checkboxes.items() if box.value and box.enabled]

    def show_weights(self) -> None:
        if (state := self.active.ready) and state.geometry and not state.geometry.orbit.planar:
            self.workspace.say("inspect", "ϖ is defined for a circular orbit only.")
            return
        for name in ("ϖ", REGION, RAYS):
            set_quietly(self.checkboxes[name], True)
        self._on_tick()

    def clear(self) -> None:
        self.workspace.jobs.cancel("inspect")
        self.point = None
        if self.layers:
            self._shown.keep_only([])
            self.workspace.fit()
        self.plot.draw({})
        self.check.present(None)
        for box in self.checkboxes.values():
            set_quietly(box, False)

    def _on_switching(self) -> None:
        # Later, when the active scan has the other scan, if that is what it switches to.
        def clear_if_other() -> None:
            if self._scan is not self.active.layer:
                self._scan, self._estimated = self.active.layer, False
                self.clear()

        self.workspace.gui_thread.post(clear_if_other)

    def _enable(self) -> None:
        state = self.active.state
        if state is None or state.plan is not None:
            names = (
                {REGION, RAYS, *inspect_images.available(state.plan.plain)}
                if state and state.plan
                else set()
            )
            for name, box in self.checkboxes.items():
                box.enabled = name in names
        if state and state.geometry:
            for place in self.where:
                place.native.setSuffix(f" {state.dataset.length_unit}")
            first = (state.dataset.settings.views or (0,))[0]
            with self.view.changed.blocked():
                self.view.range = (first, first + len(state.geometry) - 1)

    def _on_tick(self) -> None:
        self._wanted_fit = True
        self._show_over_result()

    def _show_over_result(self) -> None:
        """These layers belong with the single live volume, so bring that up first."""
        if self.active.result is None or self.active.tiled:
            self.active.reconstruct()
        else:
            self._update()

    def _on_reconstructed(self) -> None:
        state = self.active.ready
        plan = state and state.plan
        estimated = bool(
            plan and plan.method == "arc-completed" and scan_kind(plan.geometry) == "super-short"
        )
        if estimated and not self._estimated:
            set_quietly(self.checkboxes[REGION], True)
        self._estimated = estimated
        self.workspace.say(
            "estimate",
            "Outside the green outline, the image rests on estimated views." if estimated else "",
            "note",
        )
        self._update()

    def _update(self) -> None:
        state, ticked = self.active.ready, self._ticked()
        if state is None or (plan := state.plan) is None or self.active.tiled:
            return
        self._plot(plan.geometry)
        if not (ticked or self.layers):
            return
        grid = plan.grid
        point = self.point or (grid.z[self.workspace.slice_index(grid)], *grid.center[1:])
        # napari traces an outline on the GUI thread, so it is kept to what a screen can show.
        every = -(-max(grid.shape[1:]) // _OUTLINE_PIXELS)
        outline, source = grid[:, ::every, ::every], drawn_radius(plan.geometry)
        clear_of = source if RAYS in ticked and source < _AMONG_SHEETS * grid.radius else 0
        server = self.workspace.pictures
        builder = inspect_images.ImageBuilder(state.dataset, plan.plain, server, point, clear_of)

        def work(progress: Progress) -> tuple[Built, np.ndarray]:
            solve_here(plan, progress)
            if RESIDUAL in ticked:
                builder.verdict = self.check.verdict(state.dataset, progress)
            built = [
                (n, one) for n in ticked if n not in (REGION, RAYS) for one in builder.build(n)
            ]
            return built, exact_region(state.dataset.trimmed.geometry, outline).astype(np.uint8)

        def show(result: tuple[Built, np.ndarray]) -> None:
            if not self.active.tiled:
                self._show(*result, Placement(outline.spacing[1:], outline.origin[1:]), ticked)
                self.check.present(builder.verdict)

        self.workspace.say("inspect")
        self.workspace.jobs.start("inspect", work, show, "Preparing layers")

    def _show(self, built: Built, region: np.ndarray, plane: Placement, ticked: list[str]) -> None:
        self._shown.show(built, region, plane, ticked)
        self._follow_view(force=True)
        if (result := self.active.result) is not None:
            self.viewer.layers.selection.active = result.layer
            if self._wanted_fit:
                self._fit(result.layer)

    def _fit(self, volume: Layer) -> None:
        """Take the source in too, unless that would leave the slice a speck."""
        state, self._wanted_fit = self.active.ready, False
        near = (
            state
            and state.plan
            and drawn_radius(state.plan.geometry) < _NEAR_SOURCE * state.plan.grid.radius
        )
        self.workspace.fit(
            volume, *(one for name, one in self.layers.items() if near or name != RAYS)
        )

    def _on_removed(self, layer: Layer) -> None:
        for name in [name for name, one in self.layers.items() if one is layer]:
            del self.layers[name]
            if name == RESIDUAL:
                self.check.present(None)
            if name != CAPTIONS:
                set_quietly(self.checkboxes[self._shown.owners.get(name, name)], False)
            self.workspace.jobs.cancel("inspect")

    def _go_to_view(self, view: int) -> None:
        dims = self.viewer.dims
        if dims.ndim >= 4:
            dims.set_point(dims.ndim - 4, view)
        self._draw_rays()

    def _follow_view(self, event: Event | None = None, force: bool = False) -> None:
        dims = self.viewer.dims
        view = (
            int(np.clip(round(dims.point[-4]), *self.view.range))
            if dims.ndim >= 4
            else self.view.value
        )
        if force or view != self.view.value:
            set_quietly(self.view, view)
            self._draw_rays()

    def _draw_rays(self) -> None:
        state = self.active.state
        if state is not None and state.geometry is not None and state.grid is not None:
            view = min(int(self.view.value - self.view.min), len(state.geometry) - 1)
            self._shown.draw_rays(state.geometry, state.grid, view, self.point)

    def _on_click(self, position: tuple[float, ...]) -> None:
        if self.isVisible() and self.workspace.shows_planes and not self.active.tiled:
            self.pick(*position[-2:])

    def pick(self, y: float, x: float) -> None:
        state = self.active.ready
        if state is None or (plan := state.plan) is None or np.hypot(y, x) > plan.grid.radius:
            return
        self.point = (float(plan.grid.z[self.workspace.slice_index(plan.grid)]), y, x)
        for box, value in zip(self.where, (y, x), strict=True):
            set_quietly(box, value)
        set_quietly(self.checkboxes[RAYS], True)
        self._show_over_result()

    def _plot(self, geometry: Geometry) -> None:
        if self.point is None or not geometry.orbit.planar:
            return
        dataset = self.active.dataset
        taper = TAPER.or_default(dataset.settings.options if dataset else None)
        degrees = np.degrees(geometry.orbit.angles)
        weights = weights_at(geometry, *self.point[1:], taper)
        self.plot.draw({name: (degrees, values) for name, values in weights.items()})
