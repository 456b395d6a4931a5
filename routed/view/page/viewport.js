// The part of the map that is in sight: its middle, and its scale.

const MARGIN = { x: 50, y: 30 }; // pixels, for the outermost routers' labels

class Viewport {
  constructor(svg, routers, rescaled) {
    this.svg = svg;
    this.rescaled = rescaled;
    [this.right, this.bottom] = ["x", "y"].map((axis) => Math.max(1, ...routers.map((router) => router[axis])));
    this.letPanAndZoom();
    new ResizeObserver(() => (this.isFitted ? this.fit() : this.frame())).observe(svg);
  }

  fit() {
    const { width, height } = this.svg.getBoundingClientRect();
    const scale = Math.max(0.01, Math.min((width - 2 * MARGIN.x) / this.right, (height - 2 * MARGIN.y) / this.bottom));
    this.moveTo({ x: this.right / 2, y: this.bottom / 2, scale }, true);
  }

  zoom(factor, towards = this.view) {
    const { x, y, scale } = this.view;
    if (factor > 1 ? scale * factor > 40 : scale * factor < 0.05) return;
    const pull = 1 - 1 / factor;
    this.moveTo({ x: x + (towards.x - x) * pull, y: y + (towards.y - y) * pull, scale: scale * factor });
  }

  // Pans only if the point is out of sight, so that nothing moves from under the pointer.
  reveal({ x, y }) {
    const [left, top, right, bottom] = this.sight();
    if (x < left || x > right || y < top || y > bottom) this.moveTo({ ...this.view, x, y });
  }

  moveTo(view, isFitted = false) {
    const isRescaled = view.scale !== this.view?.scale;
    [this.view, this.isFitted] = [view, isFitted];
    this.svg.classList.toggle("fitted", isFitted);
    this.frame();
    if (isRescaled || isFitted) this.rescaled(view.scale, isFitted ? this.sight() : null);
  }

  sight() {
    const { width, height } = this.svg.getBoundingClientRect();
    return boxAround(this.view, width / this.view.scale / 2, height / this.view.scale / 2);
  }

  frame() {
    const [left, top, right, bottom] = this.sight();
    this.svg.setAttribute("viewBox", `${left} ${top} ${right - left} ${bottom - top}`);
  }

  letPanAndZoom() {
    this.svg.addEventListener("wheel", (event) => {
      if (document.documentElement.scrollHeight > innerHeight && !event.ctrlKey) return; // the page scrolls
      event.preventDefault();
      const pointer = new DOMPoint(event.clientX, event.clientY);
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, pointer.matrixTransform(this.svg.getScreenCTM().inverse()));
    }, { passive: false });
    let grip = null;
    this.svg.addEventListener("pointerdown", (event) => {
      grip = { ...this.view, left: event.clientX, top: event.clientY };
      this.wasDragged = false;
    });
    this.svg.addEventListener("pointermove", (event) => {
      if (!grip || !event.buttons) return;
      const [dx, dy] = [event.clientX - grip.left, event.clientY - grip.top];
      if (!(this.wasDragged ||= Math.hypot(dx, dy) > 5)) return;
      this.moveTo({ x: grip.x - dx / grip.scale, y: grip.y - dy / grip.scale, scale: grip.scale });
    });
  }
}
