import type { ByteLink } from './byte-link.js';
import { LinkFilter } from './link-filter.js';

export type Tracer = (direction: '>' | '<', bytes: Uint8Array) => void;

/** Shows a tracer every byte that passes, discarded ones included. */
export class TracedLink extends LinkFilter {
  constructor(
    link: ByteLink,
    private readonly trace: Tracer,
  ) {
    super(link);
  }

  override write(bytes: Uint8Array): void {
    this.trace('>', bytes);
    this.link.write(bytes);
  }

  override async read(count: number, timeoutMs: number): Promise<Buffer> {
    return this.received(await this.link.read(count, timeoutMs));
  }

  override takePending(): Buffer {
    return this.received(this.link.takePending());
  }

  private received(bytes: Buffer): Buffer {
    if (bytes.length > 0) this.trace('<', bytes);
    return bytes;
  }
}
