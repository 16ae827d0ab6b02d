import { hex } from '../../../core/address.js';
import { JobError } from '../../../core/errors.js';
import type { DongleConfig } from '../../../core/links/radio.js';
import type { ByteLink } from '../byte-link.js';
import { parseUnicast, uint16, type Unicast } from './mac.js';
import { PROPERTY, SpinelPort, STATUS, statusOf } from './spinel.js';

const TRIES = 2;
const CSMA_BACKOFFS = 4;
const CSMA_ON = 1;

/** Only `busy` is certain: a frame that drew no MAC ACK may have arrived all the same. */
export type Delivery = 'acknowledged' | 'unknown' | 'busy';

export interface DongleListener {
  onUnicast(unicast: Unicast, frame: Buffer): void;
  onFailure?(error: Error): void;
}

/** An OpenThread RCP as a plain 802.15.4 radio. Frames go out one at a time, in the order in which they were given. */
export class Dongle {
  /** Its own EUI-64, known once `start` has resolved. */
  address: Buffer = Buffer.alloc(0);
  failure: Error | undefined;
  private readonly spinel: SpinelPort;
  private readonly listeners = new Set<DongleListener>();
  private queue: Promise<unknown> = Promise.resolve();
  private tuned = false;
  private closing: Promise<void> | undefined;

  constructor(
    link: ByteLink,
    readonly config: DongleConfig,
  ) {
    this.spinel = new SpinelPort(link, {
      onFrame: (frame) => this.deliver(frame),
      onRestart: () => (this.tuned = false),
      onFailure: (error) => this.fail(error),
    });
  }

  start(): Promise<void> {
    return this.inTurn(async () => {
      if (!(await this.spinel.reset()) && !(await this.spinel.reset())) throw this.unusable('does not answer');
      await this.tune();
    });
  }

  /** Returns the way to stop listening. */
  listen(listener: DongleListener): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** The radio itself repeats a frame that draws no MAC ACK, up to `retries` times. */
  send(frame: Buffer, retries: number): Promise<Delivery> {
    const value = Buffer.of(...uint16(frame.length), ...frame, this.config.channel, CSMA_BACKOFFS, retries, CSMA_ON);
    return this.inTurn(async () => {
      for (let tries = 1; ; tries++) {
        await this.tune();
        const report = await this.spinel.set(PROPERTY.rawStream, value);
        const status = report && statusOf(report);
        if (status === STATUS.ok) return 'acknowledged';
        if (status === STATUS.noAck) return 'unknown';
        if (status === STATUS.channelBusy) return 'busy';
        // It may have restarted unnoticed. Tuning it again also shows whether it is still there.
        this.tuned = false;
        if (status === undefined) return this.tune().then(() => 'unknown');
        if (tries === TRIES) throw this.unusable(`refuses to send, with status 0x${hex(status, 2)}`);
      }
    });
  }

  close(): Promise<void> {
    return (this.closing ??= this.spinel.close());
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(() => (this.failure ? Promise.reject(this.failure) : work()));
    this.queue = result.catch((error: Error) => this.fail(error));
    return result;
  }

  private async tune(): Promise<void> {
    for (let tries = 0; !this.tuned; tries++) {
      if (tries === TRIES) throw this.unusable('does not answer');
      this.tuned = true;
      if (!(await this.applySettings())) this.tuned = false;
    }
  }

  /** Resolves with whether every step was answered. */
  private async applySettings(): Promise<boolean> {
    const identity = await this.spinel.get(PROPERTY.factoryEui64);
    if (!identity) return false;
    if (identity.property !== PROPERTY.factoryEui64 || identity.value.length !== 8)
      throw this.unusable('does not give its EUI-64');
    this.address = identity.value;
    const settings = [
      // First, since the rest is refused while the PHY is off.
      ['phyEnabled', Buffer.of(1)],
      ['channel', Buffer.of(this.config.channel)],
      // With these three the radio acknowledges replies by itself.
      ['panId', uint16(this.config.panId)],
      ['longAddress', this.address],
      ['promiscuous', Buffer.of(0)],
      ['rawStreamEnabled', Buffer.of(1)],
    ] as const;
    for (const [name, value] of settings) {
      const report = await this.spinel.set(PROPERTY[name], value);
      if (!report) return false;
      const status = statusOf(report) ?? STATUS.ok;
      if (status !== STATUS.ok) throw this.unusable(`refuses its ${name} setting, with status 0x${hex(status, 2)}`);
    }
    return true;
  }

  private deliver(frame: Buffer): void {
    const unicast = parseUnicast(frame);
    if (!unicast?.destination.equals(this.address)) return;
    for (const listener of this.listeners) listener.onUnicast(unicast, frame);
  }

  /** The port is let go at once, so that a dongle that is plugged in again gets its old name. */
  private fail(error: Error): void {
    this.failure ??= error;
    for (const listener of this.listeners) listener.onFailure?.(this.failure);
    void this.close();
  }

  private unusable(detail: string): JobError {
    return new JobError(
      'port-unavailable',
      `The radio dongle on ${this.config.path} ${detail}.`,
      `Plug it in again, and check that it runs OpenThread RCP firmware at ${this.config.baud} baud; some need 460800.`,
    );
  }
}
