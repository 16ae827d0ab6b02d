import { z } from 'zod';

const DAY_MS = 86_400_000;

/** Intl takes aliases, such as CTT, that nothing else knows. Throws for an unknown zone. */
export function canonicalTimeZone(timeZone: string): string {
  return new Intl.DateTimeFormat('en', { timeZone }).resolvedOptions().timeZone;
}

export const timeZoneSchema = z.string().refine((timeZone) => {
  try {
    canonicalTimeZone(timeZone);
    return true;
  } catch {
    return false;
  }
}, 'expected a time zone such as "UTC" or "Asia/Shanghai"');

export const DATE_CODES = ['yyyy', 'yy', 'mm', 'dd', 'ddd', 'ww', 'HH', 'MM', 'SS'] as const;
export type DateCode = (typeof DATE_CODES)[number];

export function isDateCode(name: string): name is DateCode {
  return (DATE_CODES as readonly string[]).includes(name);
}

const clocks = new Map<string, Intl.DateTimeFormat>();

/** The wall clock of a zone, as a date whose UTC fields show it. */
function wallClock(at: Date, timeZone: string): Date {
  let clock = clocks.get(timeZone);
  // Swedish dates are written the ISO way.
  if (!clock)
    clocks.set(
      timeZone,
      (clock = new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short', timeStyle: 'medium' })),
    );
  return new Date(`${clock.format(at).replace(' ', 'T')}Z`);
}

function dayOfYear(date: Date): number {
  return Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0, 1)) / DAY_MS) + 1;
}

/** Fills the date codes of a template and leaves any other braces alone. */
export function fillDateCodes(template: string, at: Date, timeZone: string): string {
  const local = wallClock(at, timeZone);
  // An ISO week belongs to the year of its Thursday, so beside a week number that is the year to print.
  const thursday = new Date(local.getTime() + (3 - ((local.getUTCDay() + 6) % 7)) * DAY_MS);
  const year = (template.includes('{ww}') ? thursday : local).getUTCFullYear();
  const values: Record<DateCode, number> = {
    yyyy: year,
    yy: year % 100,
    mm: local.getUTCMonth() + 1,
    dd: local.getUTCDate(),
    ddd: dayOfYear(local),
    ww: Math.ceil(dayOfYear(thursday) / 7),
    HH: local.getUTCHours(),
    MM: local.getUTCMinutes(),
    SS: local.getUTCSeconds(),
  };
  return template.replace(/\{(\w+)\}/g, (whole, name: string) =>
    isDateCode(name) ? String(values[name]).padStart(name.length, '0') : whole,
  );
}
