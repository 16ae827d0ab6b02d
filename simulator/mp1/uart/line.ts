import { Pacer } from '../../pacer.js';
import { heardAs } from '../../uart/garble.js';

const BAUD = 115200;
const BYTE_MS = 11_000 / BAUD;

/** What a stage waits for: so many bytes, each within `byteMs` of the one before, or all within `totalMs`. */
export interface Wanted {
  count: number;
  byteMs?: number;
  totalMs?: number;
}

/** A stage written as straight-line code. After a time-out it is resumed with no bytes. */
export type Routine<Result = void> = Generator<Wanted, Result, Buffer | undefined>;

/** The SoC's UART at 115200 8E1. Unlike a microcontroller's ROM, its stages act on time-outs, which are real time. */
export class Mp1Line {
  private host: ((bytes: Buffer) => void) | undefined;
  private hostBaud = BAUD;
  private readonly pacer: Pacer;
  private routine: Routine | undefined;
  private wanted: Wanted = { count: 0 };
  private input: number[] = [];
  private timer: NodeJS.Timeout | undefined;
  /** The modelled time at which the wire and the stage have done all that they were given. */
  private freeAt = 0;
  private unsent = 0;

  constructor(
    private readonly timeScale: number,
    private readonly jitterMs: number,
  ) {
    this.pacer = new Pacer(timeScale, (bytes) => {
      this.unsent--;
      this.host?.(Buffer.from(bytes.map((byte) => heardAs(byte, BAUD, this.hostBaud))));
    });
  }

  connect(host: ((bytes: Buffer) => void) | undefined): void {
    if (host && this.host) throw new Error('The board is connected elsewhere. Remove it from there first.');
    this.host = host;
    if (!host) this.run(undefined);
  }

  /** Drops whatever was under way. */
  run(routine: Routine | undefined): void {
    this.pacer.clear();
    this.stopTimer();
    this.input = [];
    this.freeAt = this.unsent = 0;
    this.routine = routine;
    this.resume(undefined);
  }

  receive(bytes: Uint8Array, baud: number): void {
    // What comes while an answer is due would be emptied from the receiver just ahead of it.
    if (!this.routine || this.unsent > 0) return;
    this.hostBaud = baud;
    this.freeAt = Math.max(this.freeAt, this.pacer.now(this.freeAt)) + bytes.length * BYTE_MS;
    for (const byte of bytes) this.input.push(heardAs(byte, baud, BAUD));
    if (this.wanted.byteMs !== undefined) this.startTimer();
    while (this.routine && this.input.length >= this.wanted.count) {
      this.resume(Buffer.from(this.input.splice(0, this.wanted.count)));
    }
    this.pacer.release();
  }

  /** Empties the receiver first, so nothing can be sent ahead of an answer. */
  send(bytes: Iterable<number>): void {
    const answer = Buffer.from([...bytes]);
    this.input = [];
    this.freeAt += answer.length * BYTE_MS;
    this.unsent++;
    this.pacer.add(this.freeAt, answer);
  }

  pause(ms: number): void {
    this.freeAt += ms;
  }

  /** Hears nothing for this much modelled time. */
  *sleep(ms: number): Routine {
    yield { count: Infinity, totalMs: ms * this.timeScale - this.jitterMs };
  }

  private resume(bytes: Buffer | undefined): void {
    this.stopTimer();
    const step = this.routine?.next(bytes);
    if (!step || step.done) this.routine = undefined;
    else {
      this.wanted = step.value;
      this.startTimer();
    }
  }

  private startTimer(): void {
    this.stopTimer();
    const limitMs = this.wanted.byteMs ?? this.wanted.totalMs;
    if (limitMs === undefined) return;
    const busyMs = Math.max(0, this.freeAt * this.timeScale - performance.now());
    // The immediate lets bytes in first that arrived in time while this process was held up.
    const timer = setTimeout(
      () => setImmediate(() => this.timer === timer && this.timeOut()),
      busyMs + limitMs + this.jitterMs,
    );
    this.timer = timer;
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private timeOut(): void {
    this.input = [];
    this.freeAt = Math.max(this.freeAt, this.pacer.now(this.freeAt));
    this.resume(undefined);
    this.pacer.release();
  }
}
