import { InputError } from '../core/errors.js';
import type { Job } from '../core/job.js';
import { toJob } from './job-row.js';
import type { Records } from './records.js';
import type { ReworkEntry } from './rework.js';

export interface UnitView {
  id: string;
  uid: string | null;
  barcode: string | null;
  serial: string | null;
  createdAt: string;
  scrappedAt: string | null;
  rework: ReworkEntry[];
  values: { sequence: string; value: string }[];
  jobs: Job[];
}

/** By a serial or any other value that it was given, else by UID, else by barcode. */
export async function findUnit({ prisma }: Records, key: string): Promise<UnitView> {
  const unit =
    (await prisma.allocation.findUnique({ where: { value: key } }).unit()) ??
    (await prisma.unit.findUnique({ where: { uid: key.toUpperCase() } })) ??
    (await prisma.unit.findUnique({ where: { barcode: key } })) ??
    (await prisma.unit.findUnique({ where: { id: key } }));
  if (!unit)
    throw new InputError(
      'not-found',
      `No unit has the serial, UID or barcode "${key}".`,
      'Serials and barcodes are matched exactly, case included.',
    );

  const absorbed = await prisma.unit.findMany({ where: { mergedInto: unit.id }, select: { id: true } });
  const { id, uid, barcode, serial } = unit;
  // Jobs that were refused or cut short never got a unit, but they are part of this board's story.
  const strays = [
    ...(uid === null ? [] : [{ uid, unitId: null }]),
    ...(barcode === null ? [] : [{ barcode, unitId: null }]),
  ];
  const [jobs, values] = await Promise.all([
    prisma.job.findMany({
      where: { OR: [{ unitId: { in: [id, ...absorbed.map((other) => other.id)] } }, ...strays] },
      orderBy: { number: 'asc' },
    }),
    prisma.allocation.findMany({
      where: { unitId: id },
      select: { sequence: true, value: true },
      orderBy: [{ sequence: 'asc' }, { position: 'asc' }],
    }),
  ]);
  return {
    id,
    uid,
    barcode,
    serial,
    createdAt: unit.createdAt.toISOString(),
    scrappedAt: unit.scrappedAt?.toISOString() ?? null,
    rework: unit.rework as unknown as ReworkEntry[],
    values,
    jobs: jobs.map(toJob),
  };
}
