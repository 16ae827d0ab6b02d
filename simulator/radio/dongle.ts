import { Pty } from '../pty.js';
import { Air, type AirCounts, type AirOptions } from './air.js';
import { hdlcFrame, HdlcReader } from './hdlc.js';
import { Rcp, type RcpOptions } from './rcp.js';
import { STATUS } from './spinel.js';
import type { RadioTarget } from './target.js';

export interface DongleOptions extends AirOptions, RcpOptions {
  /** The only baud rate that it understands. By default any will do, as on USB. */
  baud?: number;
}

/** An OpenThread RCP on a pseudo-terminal, with any number of targets in range. It keeps the process alive until closed. */
export class SimulatedDongle {
  readonly path: string;
  private readonly air: Air;
  private readonly rcp: Rcp;
  private readonly reader = new HdlcReader();
  private readonly pty: Pty;
  private closed = false;

  constructor(private readonly options: DongleOptions = {}) {
    this.air = new Air(options);
    this.rcp = new Rcp(options, this.air, (body) => this.write(body));
    this.pty = new Pty((bytes) => this.receive(bytes));
    this.path = this.pty.path;
  }

  static open(options?: DongleOptions): SimulatedDongle {
    return new SimulatedDongle(options);
  }

  get eui64(): string {
    return this.rcp.eui64;
  }

  get targets(): RadioTarget[] {
    return [...this.air.targets];
  }

  get counts(): Readonly<AirCounts> {
    return this.air.counts;
  }

  /** Brings a target into range, in whatever state it is. */
  add(target: RadioTarget): void {
    if (this.closed) throw new Error(`The simulated dongle ${this.path} is closed.`);
    target.connect((frame) => this.rcp.hear(frame, target.variants.channel));
    this.air.targets.add(target);
  }

  remove(target: RadioTarget): void {
    if (this.air.targets.delete(target)) target.disconnect();
  }

  /** The radio restarts unasked, as after a brown-out, says so, and has forgotten its settings. */
  reset(): void {
    this.rcp.reset(STATUS.powerOnReset);
  }

  /** Unplugs the dongle. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const target of this.targets) this.remove(target);
    this.pty.close();
  }

  private receive(bytes: Buffer): void {
    if (this.options.baud !== undefined && this.pty.baud !== this.options.baud) return;
    for (const body of this.reader.push(bytes)) this.rcp.request(body);
  }

  private write(body: Buffer): void {
    if (!this.closed) this.pty.write(hdlcFrame(body));
  }
}
