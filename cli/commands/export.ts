import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Option, type Command } from 'commander';
import { InputError } from '../../core/errors.js';
import { Client, withClientOptions, type ClientOptions } from '../support/client.js';
import { fileError } from '../support/files.js';
import { filterQuery, withJobFilters, type FilterOptions } from '../support/job-filters.js';
import { forceOption, requireRoomFor, saveWhole } from '../support/output-file.js';
import { show } from '../support/output.js';

const FORMATS = ['csv', 'xlsx', 'jsonl'];

type Options = ClientOptions & FilterOptions & { format?: string; units?: boolean; force?: boolean };

function routeFor(file: string, { format, units, json }: Options): string {
  if (file === '-' && json)
    throw new InputError('invalid-request', 'With --json the export needs a file.', 'Name one, or use --format jsonl.');
  const extension = format ?? (file === '-' ? 'csv' : path.extname(file).slice(1).toLowerCase());
  if (FORMATS.includes(extension)) return `${units ? 'units' : 'jobs'}.${extension}`;
  throw new InputError(
    'invalid-request',
    `The name ${file} does not tell the format.`,
    'End it in .csv, .xlsx or .jsonl, or pass --format.',
  );
}

export function register(program: Command): void {
  withClientOptions(withJobFilters(program.command('export')))
    .description('write jobs or units to a CSV, Excel or JSON Lines file')
    .argument('[file]', 'or - for standard output', '-')
    .option('--units', 'a row for each unit that has a job within the filters')
    .addOption(new Option('--format <format>', "by default the file's extension, or csv").choices(FORMATS))
    .addOption(forceOption())
    .action(async (file: string, options: Options) => {
      const route = routeFor(file, options);
      if (file !== '-') await requireRoomFor(file, options.force);
      const chunks = await (await Client.open(options)).download(route, filterQuery(options));
      if (file !== '-')
        return show(
          options,
          { file, bytes: await saveWhole(file, chunks) },
          ({ bytes }) => `Wrote ${file}, ${bytes} bytes.`,
        );
      await pipeline(chunks, process.stdout, { end: false }).catch((error: NodeJS.ErrnoException) => {
        // A reader such as `head` may leave early.
        if (error.code !== 'EPIPE') throw error.syscall ? fileError('write', 'the output', error) : error;
      });
    });
}
