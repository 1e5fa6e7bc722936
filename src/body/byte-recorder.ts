/** Keeps the first `limit` bytes of a body as they pass, by reference and without copying. */
export class ByteRecorder {
  size = 0;
  /** Bytes arrived that were not kept. */
  overflowed = false;
  /** The end of the body has arrived. */
  complete = false;
  #chunks: Buffer[] = [];

  constructor(readonly limit: number) {}

  add(chunk: Buffer): void {
    if (this.overflowed) return;
    const room = this.limit - this.size;
    this.overflowed = chunk.length > room;
    // A slice would keep all of the chunk alive.
    const kept = this.overflowed ? Buffer.from(chunk.subarray(0, room)) : chunk;
    this.size += kept.length;
    this.#chunks.push(kept);
    // A body that is sent byte by byte must not cost one object for each.
    if (this.#chunks.length > 1024) this.#chunks = [this.bytes()];
  }

  /** A copy of what was kept. */
  bytes(): Buffer {
    return Buffer.concat(this.#chunks, this.size);
  }
}
