// What the rest of a run is likely to come to.
import { h } from '../dom.js';
import { counted, dollars, duration, isOpen } from '../format.js';
import { card, facts } from '../widgets.js';

const percent = (share) => `${Math.round(share * 100)}%`;
const range = ({ low, mid, high }, format) => [format(mid), h('span.soft', null, ` (${format(low)} to ${format(high)})`)];

export function forecastCard({ forecast, usage, status }) {
  return forecast && isOpen(status) && card('Forecast', h('span.soft', null, `for the ${counted(forecast.remaining, 'remaining task')} of ${forecast.step}, with 90% ranges`),
    h('div.padded', null, facts({
      'Pass rate': range(forecast.pass_rate, percent),
      Time: range(forecast.seconds, duration),
      Cost: forecast.cost_usd ? range(forecast.cost_usd, dollars) : usage.calls > 0 && 'not reported',
    })));
}
