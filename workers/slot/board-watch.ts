import { randomUUID } from 'node:crypto';
import type { Sql } from '../../store/database.js';
import { reportPresence, requestStart } from '../../store/slot-flow.js';

/** A board that is asked once may miss it. Only silence twice over is an empty slot. */
const SILENCES_TO_BE_GONE = 2;

/** Follows boards in and out of one slot, so that auto mode starts each of them once. */
export class BoardWatch {
  /** The board in the slot has had its job. */
  awaitsRemoval = false;
  private present: boolean | null = null;
  private silences = 0;
  /** Stays the same until the board leaves, so that a doubled arrival makes one run. */
  private arrival = randomUUID();

  constructor(
    private readonly sql: Sql,
    private readonly station: string,
    private readonly slot: string,
  ) {}

  /** What asking the bootloader found. */
  async heard(answers: boolean): Promise<void> {
    this.silences = answers ? 0 : this.silences + 1;
    if (answers || this.silences >= SILENCES_TO_BE_GONE) await this.saw(answers);
  }

  /** What is known for sure; null when nobody is looking any more. */
  async saw(present: boolean | null): Promise<void> {
    if (present === false && (this.awaitsRemoval || this.present !== false)) {
      this.awaitsRemoval = false;
      this.arrival = randomUUID();
    } else if (present === this.present) return;
    this.present = present;
    await reportPresence(this.sql, { station: this.station, slot: this.slot, present });
  }

  /** `found` is false when the job met an empty slot. */
  jobEnded(found: boolean): void {
    this.awaitsRemoval = found;
    this.silences = 0;
    this.arrival = randomUUID();
  }

  async startIfNew(): Promise<void> {
    if (!this.present || this.silences > 0 || this.awaitsRemoval) return;
    await requestStart(this.sql, { id: this.arrival, station: this.station, slot: this.slot, automatic: true });
  }
}
