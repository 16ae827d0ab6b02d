import type { Slot } from '../../core/station.js';
import type { StoreAddress } from '../../store/database.js';

/** What the supervisor gives a child process to do. */
export interface Assignment {
  station: string;
  slots: Slot[];
  store: StoreAddress;
  dataDir: string;
}

/** Connections for the records of a process with this many slots. They are held only for the moment of a commit. */
export function recordConnections(slots: number): number {
  return Math.min(slots + 1, 4);
}
