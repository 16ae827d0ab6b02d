import type { UsbConnector } from '../../usb/connector.js';
import { NO_DATA, SILENCE, UsbStall } from '../../usb/device.js';
import type { Answer, UsbDescription, UsbFunction, UsbSetup } from '../../usb/device.js';
import { dfuRequestOf, STATE, STATUS, statusReply } from '../../usb/dfu.js';
import { PHASE } from '../phases.js';
import { STARTUP_MS, type Soc } from '../soc.js';
import { descriptionOf, transferSizeOf } from './description.js';

/** How long a stage stays on the bus after DETACH. */
const DETACH_MS = 50;

export interface UsbLink {
  soc: Soc;
  usb: UsbConnector;
  /** Brings whichever stage is running by then onto the bus. */
  enumerate(): void;
}

/** The DFU 1.1 state machine that all stages share. Their differences lie in what they do with the data. */
export abstract class StageDfu implements UsbFunction {
  readonly description: UsbDescription;
  protected readonly soc: Soc;
  protected state = STATE.idle;
  private status = STATUS.ok;
  private readonly ids: number[];
  /** Where the download in progress goes. */
  private target = 0;

  constructor(protected readonly link: UsbLink) {
    this.soc = link.soc;
    this.description = descriptionOf(this.soc.stage, this.soc.hardware);
    this.ids = this.description.alternates.map((name) => Number(name.split('/').at(-2)));
  }

  request(setup: UsbSetup, data: Buffer, alternate: number): Answer {
    if (!this.soc.answers) return SILENCE;
    switch (dfuRequestOf(setup)) {
      case 'download':
        return this.download(this.ids[alternate]!, setup.value, data);
      case 'upload':
        return this.upload(this.ids[alternate]!, setup);
      case 'getStatus':
        return this.getStatus();
      case 'getState':
        return Buffer.from([this.state]);
      case 'clearStatus':
        this.require(STATE.error);
        return this.enterIdle();
      case 'abort':
        this.require(STATE.idle, STATE.downloadIdle, STATE.uploadIdle);
        return this.enterIdle();
      case 'detach':
        return this.detach();
      case undefined:
        throw new UsbStall();
    }
  }

  /** The state that the first GETSTATUS after a block reports. */
  protected abstract readonly stateAfterBlock: number;
  protected abstract get leavesByItself(): boolean;
  /** False if it is refused. The block that ends a download is empty. */
  protected abstract takeBlock(id: number, block: number, data: Buffer, isFirst: boolean): boolean;
  protected abstract manifest(id: number): void;
  /** Undefined stalls. */
  protected abstract giveBlock(id: number, block: number, length: number): Buffer | undefined;
  protected abstract afterDetach(): void;

  protected phaseReport(offset: number): Buffer {
    const { phase, address, wantsDetach, reason, name } = this.soc.stage;
    const head = Buffer.alloc(9, phase);
    head.writeUInt32LE(address, 1);
    head.writeUInt32LE(offset, 5);
    const hasFlag = wantsDetach || (name === 'u-boot' && phase === PHASE.layout);
    return Buffer.concat([head, hasFlag ? Buffer.from([Number(wantsDetach)]) : reason]);
  }

  protected returnAfter(ms: number): void {
    this.link.usb.leave();
    this.link.usb.after(ms, () => this.link.enumerate());
  }

  protected reboot(): void {
    this.soc.reset();
    this.returnAfter(STARTUP_MS.rom);
  }

  protected stall(): never {
    if (this.state !== STATE.appIdle && this.state !== STATE.error) this.enterError(STATUS.stalledPacket);
    throw new UsbStall();
  }

  private download(id: number, block: number, data: Buffer): Answer {
    this.require(STATE.downloadIdle, ...(data.length > 0 ? [STATE.idle] : []));
    if (data.length > transferSizeOf(this.soc.stage)) this.stall();
    const isFirst = this.state === STATE.idle;
    this.target = id;
    if (!this.takeBlock(id, block, data, isFirst)) this.enterError(STATUS.unknown);
    else this.state = data.length > 0 ? STATE.downloadSync : STATE.manifestSync;
    this.soc.noteProgress();
    if (this.soc.state === 'unpowered') this.link.usb.leave();
    return NO_DATA;
  }

  private upload(id: number, { value, length }: UsbSetup): Answer {
    this.require(STATE.idle, STATE.uploadIdle);
    if (length > transferSizeOf(this.soc.stage)) this.stall();
    const data = this.giveBlock(id, value, length) ?? this.stall();
    this.state = data.length < length ? STATE.idle : STATE.uploadIdle;
    return data;
  }

  private getStatus(): Answer {
    if (this.state === STATE.downloadSync) {
      this.state = STATE.downloadIdle;
      return statusReply(STATUS.ok, 0, this.stateAfterBlock);
    }
    if (this.state === STATE.manifest) this.state = STATE.idle;
    if (this.state === STATE.manifestSync) {
      this.state = STATE.manifest;
      this.manifest(this.target);
    }
    return statusReply(this.status, 0, this.state);
  }

  private detach(): Answer {
    this.require(STATE.idle);
    this.state = STATE.appIdle;
    if (this.soc.hardware.switches.detach === 'unanswered') {
      this.afterDetach();
      return SILENCE;
    }
    if (this.leavesByItself) this.link.usb.after(DETACH_MS, () => this.afterDetach());
    return NO_DATA;
  }

  private require(...states: number[]): void {
    if (!states.includes(this.state)) this.stall();
  }

  private enterIdle(): Answer {
    this.state = STATE.idle;
    this.status = STATUS.ok;
    return NO_DATA;
  }

  private enterError(status: number): void {
    this.state = STATE.error;
    this.status = status;
  }
}
