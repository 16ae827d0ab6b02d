import { InputError } from '../../core/errors.js';
import type { RadioTarget } from './target.js';

/** Shares run from 0 to 1. The same seed and the same traffic give the same mishaps. */
export interface AirOptions {
  /** Of frames and of replies: lost for good, however often the radio retries. */
  loss?: number;
  /** Of frames and of replies: heard twice with one sequence number, as after a lost MAC ACK. */
  repeat?: number;
  /** Of frames: heard, but reported as not acknowledged. By default the same as `loss`. */
  ackLoss?: number;
  /** Of replies, in place of `loss`. */
  replyLoss?: number;
  /** Of frames: not sent, because the channel is busy. */
  busy?: number;
  seed?: number;
}

export interface AirCounts {
  frames: number;
  replies: number;
  lost: number;
  repeated: number;
}

export interface Transmission {
  frame: Buffer;
  channel: number;
  retries: number;
  wantsAck: boolean;
}

/** What lies between a dongle and its targets. */
export class Air {
  readonly targets = new Set<RadioTarget>();
  readonly counts: AirCounts = { frames: 0, replies: 0, lost: 0, repeated: 0 };
  private readonly shares: Required<Omit<AirOptions, 'seed'>>;
  private randomState: number;

  constructor({ loss = 0, repeat = 0, ackLoss = loss, replyLoss = loss, busy = 0, seed = 1 }: AirOptions) {
    this.shares = { loss, repeat, ackLoss, replyLoss, busy };
    for (const [name, share] of Object.entries(this.shares)) {
      if (share >= 0 && share <= 1) continue;
      throw new InputError('invalid-request', `${share} is not a share for "${name}".`, 'Give a number from 0 to 1.');
    }
    this.randomState = seed;
  }

  /** Air time is as real as that of the slowest target. */
  get timeScale(): number {
    return Math.max(0, ...[...this.targets].map((target) => target.timeScale));
  }

  transmit({ frame, channel, retries, wantsAck }: Transmission): 'sent' | 'no-ack' | 'busy' {
    if (this.happens(this.shares.busy)) return 'busy';
    this.counts.frames++;
    if (!wantsAck) {
      for (const target of this.targets) if (!this.loses(this.shares.loss)) target.receive(frame, channel);
      return 'sent';
    }
    if (this.loses(this.shares.loss)) return 'no-ack';
    const deliver = (): boolean => [...this.targets].filter((target) => target.receive(frame, channel)).length > 0;
    if (!deliver()) return 'no-ack';
    if (this.happens(this.shares.repeat)) {
      if (retries === 0) return 'no-ack';
      this.counts.repeated++;
      deliver();
    }
    return this.happens(this.shares.ackLoss) ? 'no-ack' : 'sent';
  }

  /** How often the dongle hears a reply. */
  copiesOfReply(): number {
    this.counts.replies++;
    if (this.loses(this.shares.replyLoss)) return 0;
    if (!this.happens(this.shares.repeat)) return 1;
    this.counts.repeated++;
    return 2;
  }

  happens(share: number): boolean {
    // The high bits are mixed back in, so that small seeds do not all start alike.
    this.randomState = (this.randomState + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(this.randomState ^ (this.randomState >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32 < share;
  }

  private loses(share: number): boolean {
    const lost = this.happens(share);
    if (lost) this.counts.lost++;
    return lost;
  }
}
