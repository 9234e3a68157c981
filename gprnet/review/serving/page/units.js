// The unit in which lengths are shown and typed. The server always works in metres.

const FOOT_M = 0.3048, TYPED_DIGITS = 4;
const lengthUnit = () => (byId("feet").checked ? { name: "ft", metres: FOOT_M } : { name: "m", metres: 1 });

// Return a length in the display unit, to a few digits but at least to a hundredth of that unit.
function toDisplayUnit(metres) {
  const length = metres / lengthUnit().metres;
  return +(Math.abs(length) < 100 ? length.toPrecision(TYPED_DIGITS) : length.toFixed(2));
}

// Return a field for a length. Its `metres()` is null if it is empty, and exact if it is unchanged.
function lengthField(metres, properties = {}) {
  const unit = lengthUnit(), value = Number.isFinite(metres) ? `${toDisplayUnit(metres)}` : "";
  const field = element("input", "", { type: "number", step: "any", value, ...properties });
  field.metres = () => (!field.value ? null : field.value === value ? metres : field.valueAsNumber * unit.metres);
  return field;
}

// Return an interface's depths and their lower and upper bounds, in the display unit.
function displayedDepths(k) {
  const { depth_m: middle, depth_low_m: low, depth_high_m: high } = line.interfaces[k], { metres } = lengthUnit();
  return [middle, low, high].map((ends) => ends.map((end) => end && end / metres));
}

// Format a depth and its interval, with the decimals that the interval's width justifies.
function formatInterval(middle, low, high) {
  const decimals = clamp(-Math.floor(Math.log10(Math.max(high - low, middle / 100) / 5)), 0, 3);
  return `${middle.toFixed(decimals)} ${lengthUnit().name} (${low.toFixed(decimals)} to ${high.toFixed(decimals)})`;
}

// Format a distance, in the unit of the line's chainage, as in 12+440.
function formatChainage(distance) {
  const { prefix, digits } = line.chainage, [whole, fraction] = `${+Math.abs(distance).toFixed(2)}`.split(".");
  const padded = whole.padStart(digits + 1, "0");
  return `${distance < 0 ? "-" : ""}${prefix}${padded.slice(0, -digits)}+${padded.slice(-digits)}${fraction ? `.${fraction}` : ""}`;
}
