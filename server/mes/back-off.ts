const FIRST_MS = 1000;
/** Low, since the receiver is the factory's own and the line's results are waiting. */
const LONGEST_MS = 15_000;
const LONGEST_ASKED_MS = 3_600_000;

/** The wait after so many failures in a row, or as long as the receiver asked for. */
export function backOffMs(failures: number, askedMs = 0): number {
  const own = Math.min(FIRST_MS * 2 ** (failures - 1), LONGEST_MS) * (1 - Math.random() / 5);
  return Math.max(own, Math.min(askedMs, LONGEST_ASKED_MS));
}

/** The header holds seconds or a date. */
export function retryAfterMs(header: string | undefined, now = Date.now()): number | undefined {
  if (header === undefined) return undefined;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now;
  return ms > 0 ? ms : undefined;
}
