import type { Mp1FaultInjector } from './faults.js';
import type { Otp } from './fuses.js';
import { NO_ADDRESS, PHASE, StageError, type Mp1Chip, type StageName } from './phases.js';
import type { Storage } from './storage.js';
import type { Mp1Switches } from './variants.js';

export interface PhaseEntry {
  stage: StageName;
  phase: number;
  /** The reason for phase FF. */
  error?: string;
}

export interface ReceivedImage {
  stage: StageName;
  phase: number;
  data: Buffer;
}

/** What outlasts the boot stages. */
export interface Hardware {
  chip: Mp1Chip;
  uid: string;
  switches: Mp1Switches;
  faults: Mp1FaultInjector;
  storage: Storage;
  otp: Otp;
  pmic: Buffer;
  phases: PhaseEntry[];
  received: ReceivedImage[];
}

const LONGEST_REASON = 250;

/** One of the three programs that answer in turn, whichever link carries it. */
export abstract class Stage {
  phase = PHASE.failed;
  /** Of the download in progress. */
  receivedBytes = 0;
  /** What it has cannot be used until it enumerates anew. */
  wantsDetach = false;
  reason: Buffer = Buffer.alloc(0);

  constructor(
    readonly name: StageName,
    protected readonly hardware: Hardware,
  ) {}

  get hasFailed(): boolean {
    return this.phase === PHASE.failed;
  }

  get address(): number {
    return this.loadAddress ?? NO_ADDRESS;
  }

  /** The first reason stands. */
  fail(error: string): void {
    if (this.hasFailed) return;
    this.phase = PHASE.failed;
    this.wantsDetach = false;
    this.reason = Buffer.from(error.slice(0, LONGEST_REASON), 'latin1');
    this.hardware.phases.push({ stage: this.name, phase: this.phase, error });
  }

  protected abstract get loadAddress(): number | undefined;

  protected enter(phase: number): void {
    this.phase = phase;
    this.receivedBytes = 0;
    this.hardware.phases.push({ stage: this.name, phase });
  }

  /** Runs a step whose `StageError` becomes phase FF. Nothing runs after a failure. */
  protected attempt(step: () => void): void {
    if (this.hasFailed) return;
    try {
      step();
    } catch (error) {
      if (!(error instanceof StageError)) throw error;
      this.fail(error.message);
    }
  }

  protected count(data: Buffer): void {
    this.receivedBytes += data.length;
    const isDue = ({ afterBytes = Infinity }): boolean => this.receivedBytes >= afterBytes;
    const fault = this.hardware.faults.strike('device-error', this, isDue);
    if (fault) throw new StageError(fault.message);
  }

  /** Lets the faults that wait for the end of a download strike. False if the phase is to come again. */
  protected mayAdvance(): boolean {
    const { faults } = this.hardware;
    const fault = faults.strike('device-error', this);
    if (fault) throw new StageError(fault.message);
    if (!faults.strike('repeat-phase', this)) return true;
    this.enter(this.phase);
    return false;
  }

  protected keep(chunks: Buffer[]): Buffer {
    const data = Buffer.concat(chunks.splice(0));
    this.hardware.received.push({ stage: this.name, phase: this.phase, data });
    return data;
  }
}
