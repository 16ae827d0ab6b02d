import { drain, wireMs, type ByteLink } from '../links/byte-link.js';
import { Glitch, isSetback, noAnswer } from './bootloader.js';

const QUIET_MS = 25;
const HAIL_MS = [150, 250, 500];
/** An adapter hands a reply over before the chip has switched its own rate. */
export const BAUD_SETTLE_MS = 5;

/** What the protocols with a length and a CRC share: finding a reply, and getting back in step after losing one. */
export class FramedPort {
  readonly homeBaud: number;
  private lost = false;

  /** `hail` is a harmless exchange within the given time; `longestFrame` is in bytes. */
  constructor(
    readonly link: ByteLink,
    private readonly longestFrame: number,
    private readonly hail: (timeoutMs: number) => Promise<unknown>,
  ) {
    this.homeBaud = link.settings.baud;
  }

  /** A chip that has reset itself is back at its first rate. */
  async connect(patienceMs: number): Promise<void> {
    const deadline = performance.now() + patienceMs;
    if (this.link.settings.baud !== this.homeBaud && !(await this.isAnswering(1)))
      await this.link.setBaud(this.homeBaud);
    while (!(await this.isAnswering()))
      if (performance.now() > deadline) throw noAnswer('does not answer its bootloader');
  }

  async isAnswering(tries = HAIL_MS.length): Promise<boolean> {
    for (const timeoutMs of HAIL_MS.slice(0, tries)) {
      if (this.lost) await this.endOpenFrame();
      this.lost = false;
      try {
        await this.hail(timeoutMs);
        return true;
      } catch (error) {
        if (!isSetback(error)) throw error;
        this.lost = true;
      }
    }
    return false;
  }

  /** Sends a request, and reads up to and including the byte with which replies start. */
  async request(frame: Uint8Array, replyStart: number, timeoutMs: number): Promise<void> {
    if (this.lost && !(await this.isAnswering())) throw noAnswer('stopped answering');
    this.link.takePending();
    this.link.write(frame);
    const deadline = performance.now() + timeoutMs + wireMs(this.link.settings, frame.length);
    do {
      const [byte] = await this.link.read(1, deadline - performance.now());
      if (byte === replyStart) return;
    } while (performance.now() < deadline);
    throw this.glitch(`no reply within ${Math.round(timeoutMs)} ms`);
  }

  async receive(count: number, timeoutMs: number): Promise<Buffer> {
    const bytes = await this.link.read(count, timeoutMs + wireMs(this.link.settings, count));
    if (bytes.length < count) throw this.glitch('the reply was cut short');
    return bytes;
  }

  glitch(detail: string): Glitch {
    this.lost = true;
    return new Glitch(detail);
  }

  /** Zeros start no frame, and the CRC spoils the one that they complete. */
  private async endOpenFrame(): Promise<void> {
    this.link.write(Buffer.alloc(this.longestFrame));
    await drain(this.link, QUIET_MS + wireMs(this.link.settings, this.longestFrame));
  }
}
