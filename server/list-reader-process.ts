// The entry point of the process that list-reader.ts starts for one file.
import { constants, setPriority } from 'node:os';
import { InputError, messageOf } from '../core/errors.js';
import { parseListFile } from '../core/sequences/list-file.js';
import type { ListAnswer, ListTask } from './list-reader.js';

function answer({ file, options }: ListTask): ListAnswer {
  try {
    return { list: parseListFile(file, options) };
  } catch (error) {
    return error instanceof InputError
      ? { refusal: [error.code, error.message, error.hint] }
      : { refusal: ['invalid-list', `The list cannot be read: ${messageOf(error)}.`, 'Save it again as CSV.'] };
  }
}

// Boards come first.
setPriority(constants.priority.PRIORITY_LOW);
process.on('message', (task: ListTask) => process.send?.(answer(task)));
