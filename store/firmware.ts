import { createHash } from 'node:crypto';
import { InputError } from '../core/errors.js';
import { summarizeImage, type Image, type ImageSummary } from '../core/images/image.js';
import type { FirmwareModel } from './generated/models.js';
import { journalChange, pageOf, type Paged, type PageRequest, type Records } from './records.js';

const CHUNK_BYTES = 1024 * 1024;

export interface FirmwareView extends ImageSummary {
  sha256: string;
  name: string;
  fileSize: number;
  createdAt: string;
}

function toView({ sha256, name, bytes, summary, createdAt }: FirmwareModel): FirmwareView {
  return {
    sha256,
    name,
    ...(summary as unknown as ImageSummary),
    fileSize: Number(bytes),
    createdAt: createdAt.toISOString(),
  };
}

/** The same file again changes nothing, and keeps its first name. */
export function saveFirmware(
  records: Records,
  file: Buffer,
  image: Image,
  by: string,
): Promise<{ firmware: FirmwareView; created: boolean }> {
  const sha256 = createHash('sha256').update(file).digest('hex');
  const summary = { ...summarizeImage(image) };
  return records.change(`firmware:${sha256}`, async (tx) => {
    const existing = await tx.firmware.findUnique({ where: { sha256 } });
    if (existing) return { firmware: toView(existing), created: false };
    const firmware = toView(
      await tx.firmware.create({
        data: { sha256, name: image.name, format: image.format, bytes: file.length, summary },
      }),
    );
    for (let position = 0; position * CHUNK_BYTES < file.length; position++) {
      const data = new Uint8Array(file.subarray(position * CHUNK_BYTES, (position + 1) * CHUNK_BYTES));
      await tx.firmwareChunk.createMany({ data: [{ sha256, position, data }] });
    }
    await journalChange(tx, 'firmware.uploaded', {
      sha256,
      name: image.name,
      format: image.format,
      crc32: summary.crc32,
      by,
    });
    return { firmware, created: true };
  });
}

export async function getFirmware({ prisma }: Records, sha256: string): Promise<FirmwareView> {
  const row = await prisma.firmware.findUnique({ where: { sha256 } });
  if (!row) throw new InputError('not-found', `There is no firmware ${sha256}.`, 'GET /api/v1/firmware lists them.');
  return toView(row);
}

export async function listFirmware({ prisma }: Records, { after, limit }: PageRequest): Promise<Paged<FirmwareView>> {
  const rows = await prisma.firmware.findMany({
    where: { sha256: { gt: after } },
    orderBy: { sha256: 'asc' },
    take: limit + 1,
  });
  return pageOf(rows, limit, (row) => row.sha256, toView);
}
