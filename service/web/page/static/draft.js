// The request being edited, addressed by paths of keys and indexes.

export const pointerOf = (path) => path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
export const pathOf = (pointer) => pointer.split("/").slice(1).map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));

export class Draft {
  constructor(body, onChange) {
    this.body = structuredClone(body);
    this.onChange = onChange;
    this.collapsed = new Map(); // which fields lie under "More options": decided once, so that none jumps about
    this.opened = new Set();
  }

  get(path) {
    return path.reduce((node, key) => (node != null && Object.hasOwn(node, key) ? node[key] : undefined), this.body);
  }

  /** `undefined` removes a field. */
  set(path, value) {
    const parent = path.slice(0, -1).reduce((node, key) => (node[key] ??= {}), this.body);
    if (value !== undefined) parent[path.at(-1)] = value;
    else if (Array.isArray(parent)) parent[path.at(-1)] = null;
    else delete parent[path.at(-1)];
    this.onChange();
  }
}
