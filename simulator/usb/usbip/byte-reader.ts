import type { Readable } from 'node:stream';

/** Takes exact numbers of bytes from a stream. */
export class ByteReader {
  private readonly chunks: AsyncIterator<Buffer>;
  private buffered: Buffer = Buffer.alloc(0);

  constructor(stream: Readable) {
    this.chunks = stream[Symbol.asyncIterator]();
  }

  /** Rejects when the stream ends first. */
  async read(length: number): Promise<Buffer> {
    while (this.buffered.length < length) {
      const chunk = await this.chunks.next();
      if (chunk.done) throw new Error('The connection has ended.');
      this.buffered = Buffer.concat([this.buffered, chunk.value]);
    }
    const bytes = this.buffered.subarray(0, length);
    this.buffered = this.buffered.subarray(length);
    return bytes;
  }
}
