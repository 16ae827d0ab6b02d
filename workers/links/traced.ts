import type { ByteLink, LineSettings } from './byte-link.js';

export type Tracer = (direction: '>' | '<', bytes: Uint8Array) => void;

/** Shows a tracer every byte that passes, discarded ones included. */
export class TracedLink implements ByteLink {
  constructor(
    private readonly link: ByteLink,
    private readonly trace: Tracer,
  ) {}

  get settings(): LineSettings {
    return this.link.settings;
  }

  write(bytes: Uint8Array): void {
    this.trace('>', bytes);
    this.link.write(bytes);
  }

  async read(count: number, timeoutMs: number): Promise<Buffer> {
    return this.received(await this.link.read(count, timeoutMs));
  }

  takePending(): Buffer {
    return this.received(this.link.takePending());
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private received(bytes: Buffer): Buffer {
    if (bytes.length > 0) this.trace('<', bytes);
    return bytes;
  }
}
