import multipart from '@fastify/multipart';
import { errorCodes, type FastifyRequest } from 'fastify';
import { InputError, messageOf } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { decodeText } from '../core/text.js';
import type { Api } from './context.js';

const FORM_OVERHEAD_BYTES = 1024 * 1024;

/** Whatever type is declared: curl calls its data a form, and PowerShell may save it as UTF-16. */
export function acceptJson(api: Api): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser(
    '*',
    { parseAs: 'buffer' },
    async (_request: FastifyRequest, body: Buffer): Promise<unknown> => {
      try {
        return body.length === 0 ? undefined : JSON.parse(decodeText(body));
      } catch (error) {
        throw new InputError(
          'invalid-request',
          `The body is not JSON: ${messageOf(error)}.`,
          'Check its quotes and commas.',
        );
      }
    },
  );
}

export async function acceptFiles(api: Api): Promise<void> {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request: FastifyRequest, body: Buffer) => body);
  await api.register(multipart, { limits: { fileSize: LIMITS.parsedFileBytes, files: 1, fields: 20 } });
}

/** Route options for a file that comes as the body, or as the one file of a form. */
export const FILE_ROUTE = { bodyLimit: LIMITS.parsedFileBytes };
export const FILE_BODY = { consumes: ['application/octet-stream', 'multipart/form-data'] };

async function fileOfForm(request: FastifyRequest): Promise<{ file: Buffer; name: string } | undefined> {
  const part = await request.file();
  return part && { file: await part.toBuffer(), name: part.filename };
}

/** The form's parser cuts a long file short, but says so only once it has read to the end. */
function overrun({ raw }: FastifyRequest): Promise<never> {
  let bytes = 0;
  return new Promise((_, reject) => {
    const count = (chunk: Buffer): void => {
      if ((bytes += chunk.length) <= LIMITS.parsedFileBytes + FORM_OVERHEAD_BYTES) return;
      raw.off('data', count).unpipe();
      reject(new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE());
    };
    // Listening any earlier would start the flow before the parser is there.
    raw.once('resume', () => raw.on('data', count));
  });
}

export async function uploadedFile(request: FastifyRequest): Promise<{ file: Buffer; name?: string }> {
  if (!request.isMultipart()) return { file: (request.body as Buffer | undefined) ?? Buffer.alloc(0) };
  try {
    const upload = await Promise.race([fileOfForm(request), overrun(request)]);
    if (upload) return upload;
  } catch (error) {
    if ((error as { statusCode?: number }).statusCode === 413) throw error;
    throw new InputError(
      'invalid-request',
      `The form cannot be read: ${messageOf(error)}.`,
      'Send the file as the body itself.',
    );
  }
  throw new InputError('invalid-request', 'The form holds no file.', 'Attach one, as in `curl -F file=@app.hex`.');
}
