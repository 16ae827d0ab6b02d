import { setTimeout as sleep, setImmediate as nextTurn } from 'node:timers/promises';
import type { Air, Transmission } from './air.js';
import { CHECK_BYTES, withFcs } from './checksums.js';
import { airMs, LONGEST_FRAME, macAckFrame, parseEui64, parseMacFrame } from './mac.js';
import { isChannel, RadioSettings } from './settings.js';
import { COMMAND, parseRequest, PROPERTY, STATUS, valueIs, withLength } from './spinel.js';

export interface RcpOptions {
  /** The factory address, in printed order. */
  eui64?: string;
  /** Whether a target's prompt reply reaches the host before or after the result of the send. Mixed by default. */
  order?: 'result-first' | 'reply-first' | 'mixed';
  /** The radio works out the FCS of a frame to send. By default it sends the host's. */
  computesFcs?: boolean;
  /** A received frame keeps its FCS. By default those two bytes are zero. */
  keepsFcs?: boolean;
}

const DEFAULT_EUI64 = 'F4CE367E11137D01';
const DEFAULT_RETRIES = 3;
const ACK_REQUEST_BIT = 0x20;
const SHORTEST_FRAME = 5;
const RSSI = -48 & 0xff;
const NOISE_FLOOR = -100 & 0xff;
const LINK_QUALITY = 0xff;
const RESULTS = { sent: STATUS.ok, 'no-ack': STATUS.noAck, busy: STATUS.channelBusy };

/** An OpenThread radio co-processor, from one Spinel frame to the next. */
export class Rcp {
  readonly eui64: string;
  /** Replaced at a reset, which is how a send under way learns of one. */
  private settings = new RadioSettings();
  private sending = false;
  /** What the host is to learn only after the result of the send. */
  private heldBack: Buffer[] | undefined;

  constructor(
    private readonly options: RcpOptions,
    private readonly air: Air,
    private readonly toHost: (body: Buffer) => void,
  ) {
    this.eui64 = parseEui64(options.eui64 ?? DEFAULT_EUI64);
  }

  reset(reason: number): void {
    this.settings = new RadioSettings();
    this.sending = false;
    this.report(0, reason);
  }

  request(body: Buffer): void {
    const request = parseRequest(body);
    if (!request) return;
    const { tid, command, property, value } = request;
    if (command === COMMAND.reset) return this.reset(STATUS.softwareReset);
    if (command === COMMAND.noop) return this.report(tid, STATUS.ok);
    if (command !== COMMAND.get && command !== COMMAND.set) return this.report(tid, STATUS.invalidCommand);
    if (property === undefined) return this.report(tid, STATUS.parseError);
    if (command === COMMAND.set && property === PROPERTY.rawStream) return this.startSend(tid, value);
    const status = command === COMMAND.set ? this.settings.set(property, value) : STATUS.ok;
    const current = this.valueOf(property);
    if (status === STATUS.ok && current) this.toHost(valueIs(tid, property, current));
    else this.report(tid, status || STATUS.noSuchProperty);
  }

  hear(onAir: Buffer, channel: number): void {
    const { settings } = this;
    const frame = parseMacFrame(onAir);
    if (!frame || !settings.listensOn(channel)) return;
    if (!settings.isPromiscuous && !settings.owns(frame.panId, frame.destination)) return;
    // A promiscuous radio acknowledges nothing, so the target uses up its retries.
    const copies = settings.isPromiscuous ? 1 + DEFAULT_RETRIES : this.air.copiesOfReply();
    const body = valueIs(0, PROPERTY.rawStream, this.received(onAir, channel));
    for (let copy = 0; copy < copies; copy++) {
      if (this.heldBack) this.heldBack.push(body);
      else this.toHost(body);
    }
  }

  private valueOf(property: number): Iterable<number> | undefined {
    if (property === PROPERTY.protocolVersion) return [4, 3];
    if (property === PROPERTY.firmwareVersion) return Buffer.from('OPENTHREAD/simulated; RCP\0');
    return property === PROPERTY.factoryAddress ? Buffer.from(this.eui64, 'hex') : this.settings.get(property);
  }

  private startSend(tid: number, value: Buffer): void {
    const length = value.length >= 2 ? value.readUInt16LE() : 0;
    const given = value.subarray(2, 2 + length);
    const [channel, , retries = DEFAULT_RETRIES] = value.subarray(2 + length);
    if (!this.settings.isEnabled || this.sending) return this.report(tid, STATUS.invalidState);
    if (channel === undefined || length < SHORTEST_FRAME || length > LONGEST_FRAME) {
      return this.report(tid, STATUS.parseError);
    }
    if (!isChannel(channel)) return this.report(tid, STATUS.invalidArgument);
    const frame = this.options.computesFcs ? withFcs(given.subarray(0, -CHECK_BYTES)) : given;
    void this.send(tid, { frame, channel, retries, wantsAck: (frame[0]! & ACK_REQUEST_BIT) !== 0 });
  }

  private async send(tid: number, transmission: Transmission): Promise<void> {
    const { settings, air } = this;
    const { frame, channel, wantsAck } = transmission;
    this.sending = true;
    await (air.timeScale > 0 ? sleep(airMs(frame.length) * air.timeScale) : nextTurn());
    if (this.settings !== settings) return;
    this.sending = false;

    const { order = 'mixed' } = this.options;
    const resultFirst = order === 'mixed' ? air.happens(0.5) : order === 'result-first';
    const replies: Buffer[] = [];
    this.heldBack = resultFirst ? replies : undefined;
    const result = air.transmit(transmission);
    this.heldBack = undefined;
    const ack = result === 'sent' && wantsAck ? this.received(macAckFrame(frame[2]!), channel) : [];
    // The two zeros are "frame pending" and "header updated".
    if (tid !== 0) this.toHost(valueIs(tid, PROPERTY.lastStatus, [RESULTS[result], 0, 0, ...ack]));
    for (const reply of replies) this.toHost(reply);
  }

  /** A frame with its metadata: levels, flags, then the PHY's group and the error group. */
  private received(onAir: Buffer, channel: number): number[] {
    const frame = Buffer.from(onAir);
    if (!this.options.keepsFcs) frame.fill(0, frame.length - CHECK_BYTES);
    const timestamp = Buffer.alloc(8);
    timestamp.writeBigUInt64LE(BigInt(Math.floor(performance.now() * 1000)));
    const groups = [...withLength([channel, LINK_QUALITY, ...timestamp]), ...withLength([0])];
    return [...withLength(frame), RSSI, NOISE_FLOOR, 0, 0, ...groups];
  }

  private report(tid: number, status: number): void {
    this.toHost(valueIs(tid, PROPERTY.lastStatus, [status]));
  }
}
