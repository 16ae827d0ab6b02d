import { Readable } from 'node:stream';
import { z } from 'zod';
import { IMAGE_FORMATS, parseImage } from '../../core/images/image.js';
import { sha256Schema } from '../../core/recipes/recipe.js';
import { labelSchema, parseInput } from '../../core/validation.js';
import { getFirmware, listFirmware, saveFirmware } from '../../store/firmware.js';
import { firmwareChunks } from '../../store/programs.js';
import { acceptFiles, FILE_BODY, FILE_ROUTE, uploadedFile } from '../bodies.js';
import type { Api, Context } from '../context.js';
import { paged, pageQuery } from './common.js';

const tags = ['firmware'];
const params = z.object({ sha256: sha256Schema });

const firmwareSchema = z
  .object({
    sha256: z.string(),
    name: z.string(),
    format: z.enum(IMAGE_FORMATS),
    segments: z
      .array(z.object({ address: z.string(), length: z.int() }))
      .describe('A raw binary is shown at 0x08000000; its recipe places it'),
    size: z.int(),
    crc32: z.string(),
    fileSize: z.int(),
    createdAt: z.iso.datetime(),
  })
  .meta({ id: 'Firmware' });

export function firmwareRoutes(api: Api, { records }: Context): void {
  void api.register(async (uploads: Api) => {
    await acceptFiles(uploads);
    const schema = {
      tags,
      summary: 'Upload a firmware file',
      ...FILE_BODY,
      querystring: z.strictObject({ name: labelSchema.optional() }),
      response: { 200: firmwareSchema, 201: firmwareSchema },
    };
    uploads.post('/firmware', { ...FILE_ROUTE, config: { role: 'engineer' }, schema }, async (request, reply) => {
      const upload = await uploadedFile(request);
      const name =
        request.query.name ?? parseInput(labelSchema, upload.name || 'firmware', 'invalid-request', 'The file name');
      const { firmware, created } = await saveFirmware(
        records,
        upload.file,
        parseImage(upload.file, name),
        request.caller.name,
      );
      return reply.status(created ? 201 : 200).send(firmware);
    });
  });

  api.get(
    '/firmware',
    {
      config: { role: 'viewer' },
      schema: { tags, summary: 'List firmware', querystring: pageQuery, response: { 200: paged(firmwareSchema) } },
    },
    ({ query }) => listFirmware(records, query),
  );

  api.get(
    '/firmware/:sha256',
    {
      config: { role: 'viewer' },
      schema: { tags, summary: 'Describe a firmware file', params, response: { 200: firmwareSchema } },
    },
    (request) => getFirmware(records, request.params.sha256),
  );

  api.get(
    '/firmware/:sha256/file',
    { config: { role: 'engineer' }, schema: { tags, summary: 'Download the file as it was uploaded', params } },
    async (request, reply) => {
      const { sha256, fileSize } = await getFirmware(records, request.params.sha256);
      return reply
        .type('application/octet-stream')
        .header('content-length', fileSize)
        .send(Readable.from(firmwareChunks(records, sha256)));
    },
  );
}
