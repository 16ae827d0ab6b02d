import type { Command } from 'commander';
import type { WorkOrder } from '../../core/work-order.js';
import { Client, route, withClientOptions, type ClientOptions } from '../support/client.js';
import { parseCount } from '../support/options.js';
import { show, table } from '../support/output.js';

function describe(orders: WorkOrder[]): string {
  return table(
    ['Work order', 'Recipe', 'State', 'Good', 'In progress', 'Ends'],
    orders.map(({ name, recipe, state, good, quantity, inProgress, endsAt }) => [
      name,
      `${recipe.name} r${recipe.revision}`,
      state,
      `${good} of ${quantity}`,
      inProgress,
      endsAt,
    ]),
  );
}

export function register(program: Command): void {
  const orders = program.command('work-order').description('make and manage batches with a quantity');

  withClientOptions(orders.command('create'))
    .description('pin a recipe revision and a quantity')
    .argument('<name>')
    .requiredOption('--recipe <name>')
    .requiredOption('--quantity <count>', 'of good units', parseCount)
    .option('--revision <number>', 'by default the current one', parseCount)
    .option('--ends <time>', 'a date, or a time with its zone')
    .action(
      async (
        name: string,
        options: ClientOptions & { recipe: string; quantity: number; revision?: number; ends?: string },
      ) => {
        const { recipe, quantity, revision, ends } = options;
        show(
          options,
          await (
            await Client.open(options)
          ).post<WorkOrder>('work-orders', { name, recipe, quantity, revision, endsAt: ends }),
          (order) => describe([order]),
        );
      },
    );

  withClientOptions(orders.command('list'))
    .description('list the work orders, with their counts')
    .action(async (options: ClientOptions) => {
      const items = await (await Client.open(options)).getAll<WorkOrder>('work-orders');
      show(options, { items }, () => describe(items));
    });

  const actions = { pause: 'let no run start', resume: 'let runs start again', close: 'end it, for good' };
  for (const [action, description] of Object.entries(actions)) {
    withClientOptions(orders.command(action))
      .description(description)
      .argument('<name>')
      .action(async (name: string, options: ClientOptions) =>
        show(options, await (await Client.open(options)).post<WorkOrder>(route('work-orders', name, action)), (order) =>
          describe([order]),
        ),
      );
  }
}
