/**
 * A map from beans to their current entries. Most requests use one bean, or one many times over, so
 * the first needs no `Map`, and the last one that was found needs no look-up.
 */
export class Entries<Entry extends { readonly bean: object }> {
  #recent: Entry | undefined;
  /** Holds all of them, once there are two. */
  #all: Map<object, Entry> | undefined;

  get size(): number {
    return this.#all?.size ?? (this.#recent ? 1 : 0);
  }

  get(bean: object): Entry | undefined {
    if (this.#recent?.bean === bean) return this.#recent;
    const entry = this.#all?.get(bean);
    return entry && (this.#recent = entry);
  }

  has(bean: object): boolean {
    return this.get(bean) !== undefined;
  }

  add(entry: Entry): void {
    if (this.#recent) this.#all ??= new Map([[this.#recent.bean, this.#recent]]);
    this.#all?.set(entry.bean, entry);
    this.#recent = entry;
  }

  delete(bean: object): void {
    if (this.#recent?.bean === bean) this.#recent = undefined;
    this.#all?.delete(bean);
  }

  clear(): void {
    this.#recent = this.#all = undefined;
  }
}
