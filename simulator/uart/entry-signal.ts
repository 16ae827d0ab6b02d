import { isSameRate } from './garble.js';

/** Bytes in 8N1 on RXD that start a bootloader without its boot pin. */
export interface EntrySignal {
  baud: number;
  /** Repeated back to back. */
  pattern: number[];
  /** How long reset must have been held. */
  resetMs: number;
  /** How much of the signal must come before the release of reset, and how much after it. */
  beforeMs: number;
  afterMs: number;
}

/** With its start and stop bits, 55 at 100000 baud is the CW32's 50 kHz. */
export const SQUARE_WAVE: EntrySignal = { baud: 100_000, pattern: [0x55], resetMs: 0, beforeMs: 1, afterMs: 0 };
export const HANDSHAKE: EntrySignal = { baud: 500_000, pattern: [0xff, 0x56], resetMs: 5, beforeMs: 0, afterMs: 15 };

const BITS_PER_BYTE = 10;

/**
 * Listens for an entry signal around one release of reset. A host hands over many bytes at once, so the signal is
 * taken to last for as long as they keep the wire busy, and is measured in bytes.
 */
export class EntryDetector {
  private readonly byteMs: number;
  private released = false;
  private failed = false;
  private count = 0;
  private previous: number | undefined;
  private busyUntil = -Infinity;

  /** The signal may pause for `slackMs`. */
  constructor(
    private readonly signal: EntrySignal,
    private readonly slackMs: number,
  ) {
    this.byteMs = (BITS_PER_BYTE * 1000) / signal.baud;
  }

  /** True when these bytes complete the signal. */
  hear(bytes: Uint8Array, baud: number, wellFramed: boolean): boolean {
    const now = performance.now();
    if (now - this.busyUntil > this.slackMs) this.interrupt();
    this.busyUntil = Math.max(this.busyUntil, now) + bytes.length * this.byteMs;
    const isRightLine = wellFramed && isSameRate(baud, this.signal.baud);
    for (const byte of bytes) {
      if (isRightLine && this.continuesPattern(byte)) {
        this.previous = byte;
        this.count++;
        if (this.isComplete) return true;
      } else {
        this.interrupt();
      }
    }
    return false;
  }

  /** True when the bytes sent so far are signal enough. */
  release(): boolean {
    const now = performance.now();
    const { beforeMs } = this.signal;
    const hasLapsed = now - this.busyUntil > this.slackMs;
    this.failed = beforeMs > 0 && (hasLapsed || this.count < this.bytesIn(beforeMs));
    this.count = Math.min(this.count, this.bytesIn(Math.max(0, this.busyUntil - now)));
    this.busyUntil = Math.max(this.busyUntil, now);
    this.previous = undefined;
    this.released = true;
    return this.isComplete;
  }

  private get isComplete(): boolean {
    return this.released && !this.failed && this.count >= this.bytesIn(this.signal.afterMs);
  }

  private bytesIn(ms: number): number {
    return Math.round(ms / this.byteMs);
  }

  private continuesPattern(byte: number): boolean {
    const { pattern } = this.signal;
    if (this.previous === undefined) return pattern.includes(byte);
    return byte === pattern[(pattern.indexOf(this.previous) + 1) % pattern.length];
  }

  /** Under reset the host can start again; afterwards the application has taken over. */
  private interrupt(): void {
    this.count = 0;
    this.previous = undefined;
    if (this.released) this.failed = true;
  }
}
