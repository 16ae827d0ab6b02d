import { randomInt } from 'node:crypto';
import { nextBoard } from './boards.js';
import type { Placement } from './sockets.js';
import type { Mode, SlotState } from './station.js';

/** How long a result stays on show. The spread keeps the slots out of step. */
const SHOWN_MS = [4000, 14_000] as const;
/** A board that auto mode leaves alone for this long, such as one put in while the mode was manual, is changed too. */
const IGNORED_MS = 30_000;

type Holding =
  { is: 'empty' } | { is: 'fresh'; since: number; earlierJob: string | undefined } | { is: 'finished'; until: number };

function finished(now: number): Holding {
  return { is: 'finished', until: now + randomInt(...SHOWN_MS) };
}

/** Does for one slot what a person at the fixture would, going by what the dashboard shows. */
export class Loader {
  private holding: Holding;

  /** The slot starts with a board that has had its job. */
  constructor(
    private readonly index: number,
    now: number,
  ) {
    this.holding = finished(now);
  }

  /** What to do to the socket now, if anything. */
  next(slot: SlotState, mode: Mode, now: number): Placement | undefined {
    const { holding } = this;
    if (slot.state !== 'idle') return undefined;
    switch (holding.is) {
      case 'fresh':
        if (slot.job?.id !== holding.earlierJob || (mode === 'auto' && now - holding.since > IGNORED_MS))
          this.holding = finished(now);
        return undefined;
      case 'finished':
        if (now < holding.until) return undefined;
        // In manual mode Start may come at any moment, so the slot is never left empty.
        return mode === 'auto' ? this.takeOut() : this.putIn(slot, now);
      case 'empty':
        // A board that came before the station had seen the slot empty would be taken for the old one.
        return mode === 'auto' && slot.present !== false ? undefined : this.putIn(slot, now);
    }
  }

  private takeOut(): Placement {
    this.holding = { is: 'empty' };
    return { index: this.index };
  }

  private putIn(slot: SlotState, now: number): Placement {
    this.holding = { is: 'fresh', since: now, earlierJob: slot.job?.id };
    return nextBoard(this.index);
  }
}
