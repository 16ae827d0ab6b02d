import { randomInt } from 'node:crypto';
import type { Fault } from '../../../simulator/index.js';
import type { Placement } from './sockets.js';

export const PART = 'STM32F103CB';

const STUCK_BIT: Fault = { kind: 'stuck-bit', address: 0x08000003, bit: 7, value: 1 };
const PULLED_OUT: Fault = { kind: 'pulled-out', afterWrites: 20 };

const FIRST_FAULTS: Fault[] = [STUCK_BIT, { kind: 'no-answer' }, PULLED_OUT];
const FIRST_FAULTY_INDEX = 2;
const FIRST_FAULTY_EVERY = 8;

/** No dead board here: auto mode would take it for an empty slot. */
const LATER_FAULTS: Fault[] = [STUCK_BIT, STUCK_BIT, PULLED_OUT];
const LATER_FAULTY_ONE_IN = 16;

/** A board for every slot, with the faults in the same places every time. */
export function firstBoards(count: number): Placement[] {
  return Array.from({ length: count }, (_, index) => {
    const fault = FIRST_FAULTS[Math.floor(index / FIRST_FAULTY_EVERY) % FIRST_FAULTS.length]!;
    return { index, board: { part: PART, faults: index % FIRST_FAULTY_EVERY === FIRST_FAULTY_INDEX ? [fault] : [] } };
  });
}

export function nextBoard(index: number): Placement {
  const isFaulty = randomInt(LATER_FAULTY_ONE_IN) === 0;
  return { index, board: { part: PART, faults: isFaulty ? [LATER_FAULTS[randomInt(LATER_FAULTS.length)]!] : [] } };
}
