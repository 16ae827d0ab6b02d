import type { ByteLink } from '../byte-link.js';
import { hdlcFrame, HdlcDecoder } from './hdlc.js';
import { Mailbox } from './mailbox.js';

// Spinel packs numbers seven bits at a time. All that we use are below 0x80, and so take one byte.
const COMMAND = { reset: 0x01, get: 0x02, set: 0x03, valueIs: 0x06 };
export const PROPERTY = {
  lastStatus: 0x00,
  factoryEui64: 0x08,
  phyEnabled: 0x20,
  channel: 0x21,
  longAddress: 0x34,
  panId: 0x36,
  rawStreamEnabled: 0x37,
  promiscuous: 0x38,
  rawStream: 0x71,
};
export const STATUS = { ok: 0x00, noAck: 0x11, channelBusy: 0x12 };

const HEADER = 0x80;
const ANSWER_MS = 1000;
const IDLE_READ_MS = 1000;

export interface Report {
  /** Pairs it with a request; 0 when nothing asked for it. */
  transaction: number;
  property: number;
  value: Buffer;
}

export interface SpinelListener {
  onFrame(frame: Buffer): void;
  onRestart(): void;
  onFailure(error: Error): void;
}

export function statusOf({ property, value }: Report): number | undefined {
  return property === PROPERTY.lastStatus ? value[0] : undefined;
}

function tellsOfRestart(report: Report): boolean {
  return ((statusOf(report) ?? 0) & 0xf0) === 0x70;
}

/** Requests to an OpenThread radio co-processor, one at a time. Each gives nothing if the radio is silent or restarts. */
export class SpinelPort {
  private readonly reports = new Mailbox<Report>();
  private transaction = 0;
  private closed = false;

  constructor(
    private readonly link: ByteLink,
    private readonly listener: SpinelListener,
  ) {
    this.listen().catch((error: Error) => {
      this.reports.fail(error);
      listener.onFailure(error);
    });
  }

  reset(): Promise<Report | undefined> {
    return this.exchange(Buffer.of(HEADER, COMMAND.reset), tellsOfRestart);
  }

  get(property: number): Promise<Report | undefined> {
    return this.request(COMMAND.get, property);
  }

  set(property: number, value: Buffer): Promise<Report | undefined> {
    return this.request(COMMAND.set, property, ...value);
  }

  close(): Promise<void> {
    this.closed = true;
    return this.link.close();
  }

  private async request(...body: number[]): Promise<Report | undefined> {
    this.transaction = (this.transaction % 15) + 1;
    const report = await this.exchange(
      Buffer.of(HEADER | this.transaction, ...body),
      (candidate) => candidate.transaction === this.transaction || tellsOfRestart(candidate),
    );
    return report && !tellsOfRestart(report) ? report : undefined;
  }

  private async exchange(body: Buffer, isAnswer: (report: Report) => boolean): Promise<Report | undefined> {
    this.reports.clear();
    this.link.write(hdlcFrame(body));
    return this.reports.take(ANSWER_MS, isAnswer);
  }

  private async listen(): Promise<void> {
    const decoder = new HdlcDecoder();
    while (!this.closed) {
      const bytes = Buffer.concat([await this.link.read(1, IDLE_READ_MS), this.link.takePending()]);
      for (const body of decoder.push(bytes)) this.dispatch(body);
    }
  }

  private dispatch(body: Buffer): void {
    if (body.length < 4 || (body[0]! & 0xf0) !== HEADER || body[1] !== COMMAND.valueIs) return;
    const report = { transaction: body[0]! & 0x0f, property: body[2]!, value: body.subarray(3) };
    if (report.property === PROPERTY.rawStream && report.transaction === 0) {
      // The frame has its length before it, and signal strength and more after it.
      if (report.value.length >= 2) this.listener.onFrame(report.value.subarray(2, 2 + report.value.readUInt16LE()));
      return;
    }
    if (tellsOfRestart(report)) this.listener.onRestart();
    this.reports.push(report);
  }
}
