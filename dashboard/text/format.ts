import type { Job } from '../api/types.js';
import { t } from './language.js';

export const NO_VALUE = '–';
export const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** Rounded down, so that 100% means no failure at all. */
export function percent(share: number | null | undefined): string {
  return typeof share === 'number' ? `${Math.floor(share * 1000 + 1e-6) / 10}%` : NO_VALUE;
}

export function count(value: number | undefined): string {
  return value?.toLocaleString('en') ?? NO_VALUE;
}

export function seconds(ms: number | null | undefined): string {
  if (typeof ms !== 'number') return NO_VALUE;
  return ms < 1000 ? `${Math.round(ms)} ms` : t('{n} s', { n: (ms / 1000).toFixed(1) });
}

export function bytes(size: number): string {
  if (size < 1024) return `${size} B`;
  return size < 2 ** 20 ? `${Number((size / 1024).toFixed(1))} KiB` : `${Number((size / 2 ** 20).toFixed(1))} MiB`;
}

/** As 2026-01-31 08:00:00 in the viewer's time zone, which reads the same in every country. */
export function localTime(time: string | Date): string {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

export function recipeName({ name, revision }: Job['recipe']): string {
  return t('{name} rev. {revision}', { name, revision });
}

export function startOfDay(daysAgo = 0): Date {
  const now = new Date();
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo);
}
