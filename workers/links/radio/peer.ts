import { randomInt } from 'node:crypto';
import { JobError } from '../../../core/errors.js';
import type { Tracer } from '../traced.js';
import type { Delivery, Dongle } from './dongle.js';
import { unicastFrame, type Unicast } from './mac.js';
import { Mailbox } from './mailbox.js';

const MAC_RETRIES = 3;
const MOST_BUSY_IN_A_ROW = 8;

/** Payloads to and from one node. Any may be lost, and one that is sent may arrive more than once. */
export interface PacketLink {
  /** Drops what has come and was not taken. With `once`, the radio does not repeat a frame that seems lost. */
  send(payload: Buffer, repeats?: 'once'): Promise<Delivery>;
  receive(timeoutMs: number, isWanted?: (payload: Buffer) => boolean): Promise<Buffer | undefined>;
}

/** One node among those that share a dongle. Waiting for it holds up no other. */
export class Peer implements PacketLink {
  readonly close: () => void;
  private readonly payloads = new Mailbox<Buffer>();
  /** Counted for each node, since a shared counter could come round to the same value and look like a repeat. */
  private sequence = randomInt(256);
  private lastHeard: number | undefined;
  private busyInARow = 0;

  constructor(
    private readonly dongle: Dongle,
    private readonly address: Buffer,
    private readonly trace?: Tracer,
  ) {
    this.close = dongle.listen({
      onUnicast: (unicast, frame) => this.hear(unicast, frame),
      onFailure: (error) => this.payloads.fail(error),
    });
  }

  async send(payload: Buffer, repeats?: 'once'): Promise<Delivery> {
    const { address: source, config } = this.dongle;
    this.sequence = (this.sequence + 1) & 0xff;
    const frame = unicastFrame({
      sequence: this.sequence,
      panId: config.panId,
      destination: this.address,
      source,
      payload,
    });
    this.payloads.clear();
    this.trace?.('>', frame);
    const delivery = await this.dongle.send(frame, repeats === 'once' ? 0 : MAC_RETRIES);
    this.busyInARow = delivery === 'busy' ? this.busyInARow + 1 : 0;
    if (this.busyInARow < MOST_BUSY_IN_A_ROW) return delivery;
    throw new JobError(
      'port-unavailable',
      `Radio channel ${config.channel} is too busy to send on.`,
      'Move the dongle away from Wi-Fi access points and USB 3 ports, or shield the fixture.',
    );
  }

  receive(timeoutMs: number, isWanted?: (payload: Buffer) => boolean): Promise<Buffer | undefined> {
    return this.payloads.take(timeoutMs, isWanted);
  }

  private hear({ source, sequence, payload }: Unicast, frame: Buffer): void {
    if (!source.equals(this.address)) return;
    this.trace?.('<', frame);
    // A node that missed our MAC ACK sends its reply again, which would pass for the answer to the next step.
    if (sequence !== this.lastHeard) this.payloads.push(payload);
    this.lastHeard = sequence;
  }
}
