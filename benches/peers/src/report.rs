//! Interleaved rounds, so that a slow moment of the machine hits both sides of a ratio.

pub struct Sample(Vec<f64>);

impl Sample {
    pub fn median(&self) -> f64 {
        quantile(&self.0, 0.5)
    }
}

pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

fn print(name: &str, values: &[f64], unit: &str) {
    println!(
        "{name:<52} {:>9.2} {unit} ({:.2} to {:.2})",
        quantile(values, 0.5),
        quantile(values, 0.0),
        quantile(values, 1.0)
    );
}

pub fn sample<const N: usize>(
    names: [&str; N],
    unit: &str,
    rounds: usize,
    mut round: impl FnMut() -> [f64; N],
) -> [Sample; N] {
    let rounds: Vec<[f64; N]> = (0..rounds).map(|_| round()).collect();
    let samples: [Sample; N] =
        std::array::from_fn(|column| Sample(rounds.iter().map(|round| round[column]).collect()));
    names
        .iter()
        .zip(&samples)
        .for_each(|(name, sample)| print(name, &sample.0, unit));
    samples
}

pub fn ratio(name: &str, above: &Sample, below: &Sample) {
    print(
        &format!("  {name}"),
        &Vec::from_iter(above.0.iter().zip(&below.0).map(|(a, b)| a / b)),
        "times",
    );
}
