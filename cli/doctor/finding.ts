export type Check = 'ports' | 'modem-manager' | 'latency' | 'database' | 'redis' | 'disk' | 'clock';

/** Only `failed` makes the command fail. `skipped` means that there was nothing to look at. */
export interface Finding {
  check: Check;
  status: 'ok' | 'skipped' | 'warning' | 'failed';
  message: string;
  remedy: string | null;
}

export interface Findings {
  ok(message: string): Finding;
  skipped(message: string): Finding;
  warning(message: string, remedy: string): Finding;
  failed(message: string, remedy: string): Finding;
}

export function findingsOf(check: Check): Findings {
  const as =
    (status: Finding['status']) =>
    (message: string, remedy: string | null = null): Finding => ({ check, status, message, remedy });
  return { ok: as('ok'), skipped: as('skipped'), warning: as('warning'), failed: as('failed') };
}

/** The troubles, or one finding that says there were none. */
export function troublesOr(troubles: (Finding | undefined)[], otherwise: Finding): Finding[] {
  const found = troubles.filter((trouble) => trouble !== undefined);
  return found.length > 0 ? found : [otherwise];
}
