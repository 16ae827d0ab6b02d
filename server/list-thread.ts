// A million rows take many seconds to read, which the API must not spend. So this module is also its own thread.
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { InputError, type InputErrorCode } from '../core/errors.js';
import type { ListFileOptions } from '../core/sequences/list-file.js';
import type { List } from '../core/sequences/list.js';

const HEAP_MB = 3072;

interface Task {
  listFile: Uint8Array;
  options: ListFileOptions;
}

type Answer = { list: List } | { refusal: [code: InputErrorCode, message: string, hint: string] };

export function readListInThread(listFile: Buffer, options: ListFileOptions): Promise<List> {
  return new Promise((resolve, reject) => {
    new Worker(new URL(import.meta.url), {
      workerData: { listFile, options } satisfies Task,
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    })
      .on('message', (answer: Answer) =>
        'list' in answer ? resolve(answer.list) : reject(new InputError(...answer.refusal)),
      )
      .on('error', (error: NodeJS.ErrnoException) =>
        reject(
          error.code === 'ERR_WORKER_OUT_OF_MEMORY'
            ? new InputError('too-large', 'The list is too large to read.', 'Save it as CSV, or split it.')
            : error,
        ),
      );
  });
}

async function answer({ listFile, options }: Task): Promise<Answer> {
  const { parseListFile } = await import('../core/sequences/list-file.js');
  try {
    return { list: parseListFile(Buffer.from(listFile.buffer, listFile.byteOffset, listFile.length), options) };
  } catch (error) {
    if (error instanceof InputError) return { refusal: [error.code, error.message, error.hint] };
    throw error;
  }
}

if (!isMainThread && (workerData as Partial<Task> | undefined)?.listFile)
  parentPort?.postMessage(await answer(workerData as Task));
