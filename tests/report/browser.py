"""A page in a headless browser, as its reader has it: from a file, and with no network."""

import io
import shutil

import numpy as np
from matplotlib.image import imread

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
DESK = {"width": 1280, "height": 1000}
PHONE = {"width": 360, "height": 740}
# Bokeh tells where the frame is and which km it spans, but not which way round they run.
FRAME = """() => {
  const view = [...Bokeh.index.all_views()].find(view => view.model.type == "Figure")
  view.el.scrollIntoView({block: "center"})
  const canvas = view.canvas_view.el.getBoundingClientRect(), box = view.frame.bbox
  const {x_range, y_range} = view.model
  return {
    left: canvas.left + box.left, top: canvas.top + box.top, width: box.width, height: box.height,
    west: x_range.min, east: x_range.max, south: y_range.min, north: y_range.max,
  }
}"""
COLOUR_SCALE = """() => {
  const bar = [...Bokeh.documents[0].all_models].find(model => model.type == "ColorBar")
  return [bar.color_mapper.low, bar.color_mapper.high]
}"""
NEXT_PAINT = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def installed_browser():
    return next(filter(None, map(shutil.which, BROWSERS)), None)


class Tab:
    """An open report.html, with its scripts' `errors` and the `requests` that it was refused."""

    def __init__(self, context, folder):
        self.folder = folder
        self.errors = []
        self.requests = []
        self._address = (folder / "report.html").as_uri()
        self.page = page = context.new_page()
        page.route("**/*", self._only_itself)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", self._logged)
        page.goto(self._address)
        page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
        if page.locator(".interactive").count():
            page.wait_for_function("Bokeh.documents[0]?.is_idle")
        page.evaluate(NEXT_PAINT)

    def _only_itself(self, route):
        if route.request.url == self._address:
            route.continue_()
        else:
            self.requests.append(route.request.url)
            route.abort()

    def _logged(self, message):
        if message.type == "error":
            self.errors.append(message.text)

    @property
    def text(self):
        return f"{self.page.title()}\n{self.page.inner_text('body')}"

    def undecoded_pictures(self):
        return self.page.evaluate(
            "[...document.images].filter(x => !x.complete || !x.naturalWidth).map(x => x.alt)"
        )

    def overflow_on_a_phone(self):
        """Return by how many pixels the page is wider than a phone's screen."""
        self.page.set_viewport_size(PHONE)
        self.page.evaluate(NEXT_PAINT)
        return self.page.evaluate("document.documentElement.scrollWidth") - PHONE["width"]

    def _pixel(self, km):
        """Return where a place must be on the screen, with north at the top and east at right."""
        frame = self.page.evaluate(FRAME)
        pixels_a_km = frame["width"] / (frame["east"] - frame["west"])
        x = frame["left"] + pixels_a_km * (km[0] - frame["west"])
        y = frame["top"] + pixels_a_km * (frame["north"] - km[1])
        return x, y

    def hover(self, km):
        """Move the mouse to a place on the interactive map, and return each tooltip's words."""
        x, y = self._pixel(km)
        tooltips = self.page.locator(".bk-tooltip-content")
        self.page.mouse.move(0, 0)
        tooltips.first.wait_for(state="hidden")
        self.page.mouse.move(x, y)
        tooltips.first.wait_for()
        return [" ".join(text.split()) for text in tooltips.all_inner_texts()]

    def colour(self, km):
        """Return the red, green and blue that the screen shows at a place on that map."""
        x, y = self._pixel(km)
        self.page.mouse.move(0, 0)
        png = self.page.screenshot(clip={"x": x - 1, "y": y - 1, "width": 3, "height": 3})
        return np.median(imread(io.BytesIO(png))[..., :3], axis=(0, 1))

    def slide_to(self, share):
        """Drag the slider's handle to this share of its track."""
        self.page.locator(".noUi-handle").hover()
        track = self.page.locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + share * track["width"], track["y"], steps=3)
        self.page.mouse.up()
        self.page.evaluate(NEXT_PAINT)

    def choose(self, quantity):
        self.page.locator("select").select_option(label=quantity)
        self.page.evaluate(NEXT_PAINT)

    @property
    def colour_scale(self):
        """The values at the two ends of the colour bar."""
        return self.page.evaluate(COLOUR_SCALE)

    @property
    def frame_label(self):
        return self.page.locator(".bk-Div .bk-clearfix").inner_text()
