import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { formatAddress, type Range } from '../../core/address.js';
import { JobError } from '../../core/errors.js';
import { cutAtMultiples, rangeOf } from '../../core/images/segments.js';
import type { Findings } from '../../core/job.js';
import type { Part } from '../../core/parts/part.js';
import { isNoAnswer, isSetback, Refusal, type Bootloader } from '../bootloaders/bootloader.js';
import type { Connection } from '../bootloaders/connection.js';
import { stopIfCancelled } from './hooks.js';
import type { Tracker } from './tracker.js';

export const TRIES = 3;
const MOST_READS_TO_AGREE = 6;
/** What a chip needs to come back from the reset that follows an option change. */
const RESET_MS = 100;

export function unreliableLink(detail: string): JobError {
  return new JobError(
    'link-unreliable',
    `The link to the board is unreliable: ${detail}.`,
    'Clean the contacts, shorten the cable, or lower the baud rate.',
  );
}

/** One connected chip, with the care that every step needs: repeating what was disturbed, and believing no single read. */
export class Chip {
  /** Whether anything was sent that may have changed it. */
  touched = false;

  constructor(
    readonly connection: Connection,
    readonly part: Part,
    readonly findings: Findings,
    readonly tracker: Tracker,
    private readonly signal?: AbortSignal,
  ) {}

  get bootloader(): Bootloader {
    return this.connection.bootloader;
  }

  get tries(): number {
    return this.bootloader.tries ?? TRIES;
  }

  /** A point at which stopping leaves a board that is untouched or does not boot. */
  stopIfCancelled(): void {
    stopIfCancelled(this.signal);
  }

  /** Repeats a command that is safe to repeat. The last setback is thrown. */
  async insist<T>(command: () => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        const result = await command();
        this.findings.retries += tries - 1;
        return result;
      } catch (error) {
        if (!isSetback(error) || tries === this.tries) throw error;
      }
    }
  }

  /** Like `insist`, for a command that this chip may simply not allow. */
  async unlessRefused<T>(command: () => Promise<T>): Promise<T | undefined> {
    try {
      return await this.insist(command);
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  /** Replies carry no checksum, so one is believed only when the next is the same. */
  async agreed<T>(what: string, ask: () => Promise<T>): Promise<T> {
    let previous = await ask();
    for (let reads = 1; reads < MOST_READS_TO_AGREE; reads++) {
      const next = await ask();
      if (isDeepStrictEqual(next, previous)) return next;
      this.findings.retries++;
      previous = next;
    }
    throw new JobError(
      'identity-unreadable',
      `No two reads of ${what} agree.`,
      'Clean the contacts, shorten the cable, or lower the baud rate.',
    );
  }

  async read(range: Range): Promise<Buffer> {
    const whole = { address: range.address, data: Buffer.alloc(range.length) };
    const pieces = range.length <= this.part.maxTransfer ? [whole] : cutAtMultiples(whole, this.part.maxTransfer);
    for (const piece of pieces) {
      piece.data.set(await this.insist(() => this.bootloader.read(rangeOf(piece))));
    }
    return whole.data;
  }

  readAgreed(range: Range): Promise<Buffer> {
    return this.agreed(formatAddress(range.address), () => this.read(range));
  }

  /** Resets the board by the slot's entry steps. */
  async reenter(): Promise<void> {
    await this.connection.fixture.enter();
    await this.bootloader.connect();
  }

  /** After a command that resets the chip. One that boots its program instead is fetched back, if the slot can. */
  async reconnect(patienceMs = 0): Promise<void> {
    await sleep(RESET_MS);
    try {
      await this.bootloader.connect(patienceMs);
    } catch (error) {
      if (!isNoAnswer(error) || !this.connection.fixture.canReset) throw error;
      await this.reenter();
    }
  }
}
