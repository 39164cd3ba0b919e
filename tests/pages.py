"""Looking at the viewer's page from a test, and pointing at its plots."""

import base64
import io

from matplotlib.image import imread


def settled(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.wait_for_selector("body[aria-busy=false]")
    return page


def plotted(page, plot, what):
    return settled(page).eval_on_selector(f"#{plot} .plot", f"plot => plot.{what}")


def view(page, plot="section-0"):
    return [plotted(page, plot, f"layout.{axis}.range") for axis in ("xaxis", "yaxis")]


def pixel(page, plot, x, y):
    (left, right), (bottom, top) = view(page, plot)
    box = page.locator(f"#{plot} .nsewdrag").bounding_box()
    return box["x"] + box["width"] * (x - left) / (right - left), box["y"] + box["height"] * (y - top) / (bottom - top)


def drawn(page, plot="section-0", layer=0):
    """The (rows, columns, RGBA) picture of one of a plot's layers."""
    address = plotted(page, plot, f"layout.images[{layer}].source")
    return imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))


def caption(page, plot="section-0"):
    return settled(page).inner_text(f"#{plot} figcaption b")


def click(page, x, y, plot="section-0"):
    page.mouse.click(*pixel(page, plot, x, y))
    return settled(page)


def foot(page):
    return settled(page).inner_text("#cursor")
