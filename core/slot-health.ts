export const SLOT_WARNINGS = ['service-due', 'fails-often'] as const;
export type SlotWarning = (typeof SLOT_WARNINGS)[number];

/** How many of a slot's latest passed and failed jobs are compared with its neighbours'. */
export const RECENT_JOBS = 50;
const LEAST_FAILURES = 4;

export interface SlotRecord {
  cyclesSinceService: number;
  serviceLimit: number | null;
  recentJobs: number;
  recentFailures: number;
}

/** A bad batch fails in every slot alike. Only a slot that stands out points at its pins. */
export function slotWarnings(slot: SlotRecord, station: readonly SlotRecord[]): SlotWarning[] {
  const others = (field: 'recentJobs' | 'recentFailures'): number =>
    station.reduce((sum, record) => sum + record[field], 0) - slot[field];
  const standsOut =
    slot.recentFailures >= LEAST_FAILURES &&
    slot.recentFailures / slot.recentJobs > (3 * others('recentFailures')) / others('recentJobs') + 0.05;
  return SLOT_WARNINGS.filter((warning) =>
    warning === 'fails-often' ? standsOut : slot.cyclesSinceService >= (slot.serviceLimit ?? Infinity),
  );
}
