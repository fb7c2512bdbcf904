//! Compiles the protocol with protox, so that no system `protoc` is needed.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;
use prost_types::field_descriptor_proto::Type;
use prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorSet};

const PACKAGE: &str = ".condgate.v1";

/// Messages whose JSON shows default values too, so that `"met": false` is never left implied.
const FULLY_PRINTED: [&str; 7] = [
    "WatchResponse",
    "AuthorizeResponse",
    "EvaluateResponse",
    "Requirement",
    "PolicyExplanation",
    "EvaluateBatchResponse",
    "GetStatusResponse",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let descriptors = protox::compile(["condgate/v1/decision.proto"], ["proto"])?;
    let encoded = descriptors.encode_to_vec();
    fs::write(out.join("descriptors.bin"), &encoded)?;

    println!("cargo:rerun-if-changed=src/server/gateway/ext_authz.proto");
    let of_envoy = protox::compile(["ext_authz.proto"], ["src/server/gateway"])?;
    fs::write(out.join("envoy_descriptors.bin"), of_envoy.encode_to_vec())?;

    fs::write(out.join("fields.rs"), field_table(&descriptors))?;
    fs::write(out.join("layouts.rs"), layouts(&descriptors))?;

    prost_build::Config::new()
        .compile_well_known_types()
        .extern_path(".google.protobuf", "::pbjson_types")
        .type_attribute(PACKAGE, "#[non_exhaustive]")
        .skip_debug([".condgate.v1.AuthorizeRequest"])
        .boxed(".condgate.v1.Device.extension_attributes")
        .compile_fds(descriptors.clone())?;

    // The service goes in a file of its own, since the engine builds without tonic.
    fs::create_dir_all(out.join("service"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("service"))
        .build_client(false)
        .codec_path("crate::server::transport::codec::Codec")
        .extern_path(PACKAGE, "crate::api")
        .compile_fds(descriptors.clone())?;
    fs::create_dir_all(out.join("client"))?;
    tonic_prost_build::configure()
        .out_dir(out.join("client"))
        .build_server(false)
        .extern_path(PACKAGE, "crate::api")
        .compile_fds(descriptors)?;

    let full = FULLY_PRINTED.map(|name| format!("{PACKAGE}.{name}"));
    fs::create_dir_all(out.join("full"))?;
    pbjson_build::Builder::new()
        .register_descriptors(&encoded)?
        .out_dir(out.join("full"))
        .emit_fields()
        .build(&full)?;
    pbjson_build::Builder::new()
        .register_descriptors(&encoded)?
        .exclude(full)
        .build(&[PACKAGE])?;
    Ok(())
}

/// Each message's fields by their JSON names, with the message that each holds, if any.
fn field_table(descriptors: &FileDescriptorSet) -> String {
    let ours = descriptors
        .file
        .iter()
        .filter(|file| file.package() == &PACKAGE[1..]);
    let row = |message: &DescriptorProto| {
        let inner = |field: &FieldDescriptorProto| {
            field.type_name().strip_prefix(PACKAGE).unwrap_or(".")[1..].to_owned()
        };
        let fields: Vec<(&str, String)> = message
            .field
            .iter()
            .map(|field| (field.json_name(), inner(field)))
            .collect();
        format!("({:?}, &{fields:?}),", message.name())
    };
    format!(
        "&[{}]",
        ours.flat_map(|file| &file.message_type)
            .map(row)
            .collect::<String>()
    )
}

/// A static for each message, which says which of its fields hold other messages.
fn layouts(descriptors: &FileDescriptorSet) -> String {
    let static_name = |message: &str| {
        message
            .rsplit('.')
            .next()
            .unwrap_or_default()
            .to_uppercase()
    };
    let mut pending: Vec<&DescriptorProto> = descriptors
        .file
        .iter()
        .flat_map(|file| &file.message_type)
        .collect();
    let mut code = String::new();
    while let Some(message) = pending.pop() {
        pending.extend(&message.nested_type);
        code += &format!(
            "pub(crate) static {}: Layout = Layout(&[",
            static_name(message.name())
        );
        for field in &message.field {
            if field.r#type() == Type::Message {
                code += &format!("({}, &{}),", field.number(), static_name(field.type_name()));
            }
        }
        code += "], &[";
        for field in &message.field {
            code += &format!("({}, {:?}),", field.number(), field.json_name());
        }
        code += "]);\n";
    }
    code
}
